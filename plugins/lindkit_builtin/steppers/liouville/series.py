"""exp(h𝓛)ρ by Taylor series, in substeps that fit the part of the spectrum that ρ occupies.

The flow contracts the norm, so the first term left out bounds the error, whatever the degree.
"""

import itertools
import math

import numpy as np

from lindkit import Context

_HIGHEST, _LOWEST = 40, 16
_POWERS_BYTES = 2**30
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(_HIGHEST + 2)])
_DEGREES = np.arange(_HIGHEST + 2)
NO_OUTPUTS = np.empty(0)


def degree_for(dimension: int) -> int:
    return max(_LOWEST, min(_HIGHEST, _POWERS_BYTES // (8 * dimension**2)))


def workspace(context: Context) -> np.ndarray:
    """Packed matrices for the powers here and for the Runge–Kutta stages."""
    if workspace not in context.cache:
        context.cache[workspace] = context.lindbladian.zeros(degree_for(context.dimension) + 3)
    return context.cache[workspace]


def length(packed: np.ndarray) -> float:
    return math.sqrt(packed.dot(packed))


def evolve(
    weights: np.ndarray,
    rho: np.ndarray,
    h: float,
    tol: float,
    context: Context,
    most_products: float = math.inf,
    inner: np.ndarray = NO_OUTPUTS,
) -> tuple[np.ndarray, float, float]:
    """The state, the time reached (h, unless `most_products` ran out), and a bound on the error.

    inner: how far into the step the outputs lie. They come from the same terms, and are as exact as the step.
    """
    lindbladian, rows = context.lindbladian, workspace(context)
    frequency, decay = lindbladian.bounds(weights)
    speed = frequency + decay
    if speed * h < 1e-17:
        if len(inner):
            context.outputs.supply(np.ones((len(inner), 1)), lindbladian.pack(rho, rows[0])[None])
        return rho, h, 0.0
    scaled, top = weights / speed, len(rows) - 2
    powers, result = rows[:-1], rows[-1]
    lindbladian.pack(rho, powers[0])
    size = length(powers[0])
    left, error, products, substeps = speed * h, 0.0, 0, 0
    ahead = speed * inner  # in radians, from the start of the substep
    rate = max(0.8 * tol / left / context.frobenius_factor, 1e-19)  # the Frobenius error allowed per radian
    # The terms grow to e^θ before they fall, and their rounding stays.
    longest = min(max(math.log(rate / 1e-17 / max(size, 1e-300)) + 4, 4.0), 40.0)
    while left > 0 and products < most_products:
        substeps += 1
        # A short remainder can end at any degree. A long one can only at the first, in a steady state.
        early = range(math.ceil(left) + 3, top, 4) if left <= longest else [1]
        for known, k in itertools.pairwise([0, *early, top]):
            lindbladian.powers(scaled, powers[known : k + 1])
            log_term = math.log(max(length(powers[k]), 1e-300)) - _LOG_FACTORIALS[k]
            if (k == 1 or left <= longest) and log_term + (k - 1) * math.log(left) <= math.log(rate):
                theta = left
                break
        else:
            theta = min(left, longest, math.exp((math.log(rate) - log_term) / (top - 1)))
            # Steps at the edge of stability keep noise alive, which hides a steady state.
            if substeps % 32 == 0:
                theta = min(theta, 6.0)
        if len(ahead):
            count = len(ahead) if theta == left else int(ahead.searchsorted(theta, "right"))
            if count:
                logs = np.log(ahead[:count, None])
                context.outputs.supply(np.exp(_DEGREES[:k] * logs - _LOG_FACTORIALS[:k]), rows[:k])
            ahead = ahead[count:] - theta
        np.dot(np.exp(_DEGREES[:k] * math.log(theta) - _LOG_FACTORIALS[:k]), rows[:k], out=result)
        powers[0][:] = result
        error += math.exp(log_term + k * math.log(theta))
        left, products = left - theta, products + k
    context.charge(4e-16 * size * products)
    return (
        lindbladian.unpack(powers[0]),
        h if left <= 0 else h - left / speed,
        error * context.frobenius_factor,
    )
