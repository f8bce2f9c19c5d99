"""Narrowing a factor, with each loss entered in the step's ledger."""

import math
from typing import TYPE_CHECKING

import numpy as np

from lindkit import blocks
from lindkit.errors import SolverError

if TYPE_CHECKING:
    from lindkit.plugin.context import Context
    from lindkit.plugin.interfaces import Compressor

# From this many times `max_rank` in columns, a sketch costs less than a compressor's whole eigenproblem.
_WIDE = 5
_ROUND_OFF = 1e-12  # of a sum of eigenvalues, relative to the largest


def heaviest(weights: np.ndarray, allowance: float) -> tuple[np.ndarray, float]:
    """The ascending numbers of the columns left when the lightest are dropped, and the weight of those."""
    order = weights.argsort()
    lightest = weights[order].cumsum()
    count = lightest.searchsorted(allowance, "right")
    kept = order[count:]
    kept.sort()
    return kept, float(lightest[count - 1]) if count else 0.0


def sampled_rank(context: "Context") -> int | None:
    """The rank that the run keeps within by chance, if it does."""
    most, compressor = context.max_rank, context.compressor
    return most if most and most < context.dimension and compressor and compressor.unbiased else None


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
    allowance, most = min(allowance, weight / 2), context.max_rank
    context.work.compressions += 1
    if sampled_rank(context):
        return _drawn(factor, allowance, influence, context, context.compressor, weight)
    is_far_too_wide = most is not None and min(factor.shape) > _WIDE * most
    if most and is_far_too_wide and (capped := _capped_by_sketch(factor, most, allowance, context.rng)):
        narrow, kept = capped
        context.ledger.drop(allowance, influence)
        context.ledger.drop(max(weight - kept - allowance, 0.0), influence, is_forced=True)
        return narrow
    narrow, dropped = context.compressor.compress(factor, allowance, context)
    context.ledger.drop(dropped, influence)
    if most is not None and narrow.shape[1] > most:
        values, vectors = np.linalg.eigh(blocks.gram(narrow))
        narrow = blocks.multiply(narrow, vectors[:, : -most - 1 : -1])
        context.ledger.drop(max(float(values[:-most].sum()), 0.0), influence, is_forced=True)
    return narrow


def _drawn(
    factor: np.ndarray,
    allowance: float,
    influence: float,
    context: "Context",
    compressor: "Compressor",
    weight: float,
) -> np.ndarray:
    before = context.rng.bit_generator.state
    narrow, dropped = compressor.compress(factor, allowance, context)
    if narrow.shape[1] > (context.max_rank or 0):
        raise SolverError(
            f"the compressor {compressor.name!r} declares itself unbiased, so it must keep within max_rank"
        )
    context.ledger.drop(dropped, influence)
    if context.rng.bit_generator.state != before:
        context.ledger.scatter(weight, influence)
    return narrow


def _capped_by_sketch(
    factor: np.ndarray, most: int, allowance: float, rng: np.random.Generator
) -> tuple[np.ndarray, float] | None:
    """Nearly the heaviest `most` directions, and their weight; or None if fewer may meet the allowance.

    One step of subspace iteration, from the heaviest columns and as many random sums of the others, finds
    twice as many. It projects from the right, so the weight that is missing is exactly the error.
    """
    order = (-blocks.column_weights(factor)).argsort(kind="stable")
    mixing = rng.standard_normal((len(order), 2 * most)).view(complex)
    mixing[order[:most]] = 0
    start = np.hstack([factor[:, order[:most]], blocks.multiply(factor, mixing)])
    projected = blocks.multiply(factor, np.linalg.qr(blocks.inner(factor, start))[0])
    values, vectors = np.linalg.eigh(blocks.gram(projected))
    # The factor's own eigenvalues are no smaller than these.
    if values[:-most].sum() <= allowance + _ROUND_OFF * values[-1]:
        return None
    return blocks.multiply(projected, vectors[:, : -most - 1 : -1]), float(values[-most:].sum())
