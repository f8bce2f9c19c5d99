"""Jump columns added up in groups with random phases, so that the K·r of them are never built.

The cross terms in a group have mean zero. So the mean of the state is kept, as by an unbiased compressor.
"""

import math

import numpy as np
import scipy.sparse as sp

from lindkit.equation.jumps import Jumped

# On spin chains, variance times cost is a third lower with 3 than with 1, and wider gains no more.
_WIDTH_PER_ROOT_WEIGHT = 3.0


def width_for(weight: float, rank: int) -> int:
    """The noise of merging goes as weight²/width, and that of a fold as weight/rank. So light jumps need few."""
    return max(math.ceil(rank * min(_WIDTH_PER_ROOT_WEIGHT * weight**0.5, 1.0)), 1)


def merged(
    jumped: Jumped, wanted: np.ndarray, scale: float, width: int, rng: np.random.Generator
) -> np.ndarray:
    """A block of this width for `scale` times the wanted columns. One that would fill a group stays alone."""
    weights = jumped.weights()[wanted]
    order = (-weights).argsort(kind="stable")
    heaviest, rests = weights[order[: width - 1]], weights[order][::-1].cumsum()[::-1][: width - 1]
    fills = heaviest * np.arange(width, 1, -1) > rests
    count = int(np.logical_and.accumulate(fills).sum())
    out = np.empty((jumped.rows, width), dtype=complex)
    if count:
        jumped.write(np.sort(wanted[order[:count]]), scale, out, 0)
    factors = np.zeros(len(jumped.weights()), dtype=complex)
    factors[wanted[order[count:]]] = scale * np.exp(2j * np.pi * rng.random(len(wanted) - count))
    jumped.write_sums(factors, out, count)
    return out


def mixing(count: int, width: int, rng: np.random.Generator) -> sp.csr_array:
    """What narrows `count` columns, heaviest first, to `width`: half stay, and the rest are dealt out in turn."""
    columns, alone = np.arange(count), width // 2 if count > width else count
    groups = np.where(columns < alone, columns, alone + (columns - alone) % max(width - alone, 1))
    return sp.csr_array((np.exp(2j * np.pi * rng.random(count)), (columns, groups)))
