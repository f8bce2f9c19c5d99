"""Narrowing a factor, with each loss entered in the step's ledger."""

import math
from typing import TYPE_CHECKING

import numpy as np

from lindkit import blocks
from lindkit.errors import SolverError

if TYPE_CHECKING:
    from lindkit.plugin.context import Context


def heaviest(weights: np.ndarray, allowance: float) -> tuple[np.ndarray, float]:
    """The ascending numbers of the columns left when the lightest are dropped, and the weight of those."""
    order = weights.argsort()
    lightest = weights[order].cumsum()
    count = lightest.searchsorted(allowance, "right")
    kept = order[count:]
    kept.sort()
    return kept, float(lightest[count - 1]) if count else 0.0


def compressed(
    factor: np.ndarray, allowance: float, influence: float, context: "Context", weight: float | None = None
) -> np.ndarray:
    """By the chosen compressor, and within `max_rank`. `weight` is the factor's squared norm, if that is known."""
    if context.compressor is None:
        raise SolverError('a stepper that adds factored states must declare "compress" in `uses`')
    if not factor.shape[1]:
        return factor
    weight = float(np.vdot(factor, factor).real) if weight is None else weight
    if not math.isfinite(weight):
        raise FloatingPointError("the state is no longer finite")
    # However little of the state a far too long step has left, it must not all be dropped.
    narrow, dropped = context.compressor.compress(factor, min(allowance, weight / 2), context)
    context.work.compressions += 1
    context.ledger.drop(dropped, influence)
    if (most := context.max_rank) is not None and narrow.shape[1] > most:
        values, vectors = np.linalg.eigh(blocks.gram(narrow))
        narrow = blocks.multiply(narrow, vectors[:, : -most - 1 : -1])
        context.ledger.drop(max(float(values[:-most].sum()), 0.0), influence, is_forced=True)
    return narrow
