"""The state that a flow tends to, from its resolvent alone, and how far off it may be in the trace norm.

A small residual r is no small error where the gap is small: the error is 𝓜⁻¹r, on traceless matrices. So 𝓜⁻¹ is first
tried on Gaussian noise. The norm of the response is rarely much below that of 𝓜⁻¹ itself (J. D. Dixon, SIAM J. Numer.
Anal. 20, 812, 1983), and a second steady state makes it as large as rounding allows.
"""

import functools
import math

import numpy as np

from lindkit.errors import SolverError
from lindkit.stationary.balances import Balance

FARTHEST = 2.0  # that two states can be apart
# Of noise whose entries have size one, a solution may leave this. A slow mode hides in it once in ten thousand models.
_PROBE_RESIDUAL = 1e-4
# The noise has less than 1/this of any given direction once in about as many models.
_MARGIN = 300
# Rounding is itself noise, so it needs less.
_ROUNDING_MARGIN = 16
# A response above this share of the largest possible is examined by inverse iteration.
_SUSPECT = 1e-6
_INVERSE_ITERATIONS = 2
# A mode counts as steady if this share of it survives the time 1 / least_rate.
_SURVIVING = 0.1
_MOST_REFINEMENTS = 12
# Implicit steps start at this many times 1/‖𝓜‖, and lengthen by the factor while one leaves this much of the change.
_FIRST_STEP, _LONGER, _SLOW = 1e3, 16, 0.1
_MOST_STEPS = 200
_LOOSEST = 0.01  # relative residual that is asked of a solution


def _length(x: np.ndarray) -> float:
    return math.sqrt(x @ x)


def _traceless(x: np.ndarray, balance: Balance) -> np.ndarray:
    x = x.copy()
    x[balance.diagonal] -= x[balance.diagonal].sum() / len(balance.diagonal)
    return x


@functools.lru_cache(maxsize=1)
def _few_numbers() -> np.ndarray:
    return np.random.default_rng(0).standard_normal(256)


def _noise(size: int) -> np.ndarray:
    """Starting a generator takes a tenth of a qubit's whole solution."""
    few = _few_numbers()
    return few[:size] if size <= len(few) else np.random.default_rng(0).standard_normal(size)


def response(balance: Balance) -> float:
    """About the norm of 𝓜⁻¹, from the Frobenius to the trace norm. Infinite where the steady state is not unique."""
    z, probe = balance.least_rate, _traceless(_noise(balance.size), balance)
    if balance.size == 1:
        return 0.0
    y = balance.solve(z, probe, _PROBE_RESIDUAL / _length(probe))
    gain = _length(slow := _traceless(y, balance))
    if z * gain < _SUSPECT:
        if _length(z * y - balance.apply(y) - probe) > _MARGIN * _PROBE_RESIDUAL:
            raise SolverError(
                "the resolvent did not solve its equation, so the steady state cannot be trusted"
            )
        return math.sqrt(balance.dimension) * gain
    for _ in range(_INVERSE_ITERATIONS):
        slow = _traceless(balance.solve(z, slow / _length(slow), _LOOSEST), balance)
        if z * _length(slow) > _SURVIVING:
            return math.inf
        gain = max(gain, _length(slow))
    return math.sqrt(balance.dimension) * gain


def unique_limit(balance: Balance, response: float, tol: float) -> tuple[np.ndarray, float]:
    """By iterative refinement, from the fully mixed state."""
    x, error, unsolved = np.zeros(balance.size), 0.0, math.inf
    x[balance.diagonal] = 1 / len(balance.diagonal)
    if not response:
        return x, error
    for refinement in range(_MOST_REFINEMENTS):
        change, rounding = balance.change(
            x, tol / (4 * _ROUNDING_MARGIN * response) if refinement else math.inf
        )
        change = _traceless(change, balance)
        residual = tol / (2 * _MARGIN * response)
        step = balance.solve(balance.least_rate, change, residual / max(_length(change), residual / _LOOSEST))
        trace = 1 + step[balance.diagonal].sum()
        x, scale, before = (x + step) / trace, response / abs(trace), unsolved
        unsolved = _MARGIN * scale * _length(change + balance.apply(step))
        error = unsolved + _ROUNDING_MARGIN * scale * rounding
        if error <= tol or (refinement and (unsolved < error / 10 or unsolved > before / 2)):
            break
    return x, error


def limit_from(start: np.ndarray, balance: Balance, tol: float) -> tuple[np.ndarray, float]:
    """By implicit Euler steps, x ← z (z − 𝓜)⁻¹ x. They keep all that is conserved, and average what oscillates.

    An error of r in a step moves a conserved quantity by r/z, so steps are no longer than they need be. Noise is
    carried beside the state, so that they also outlast the slow modes of which the state has little.
    """
    z, root, error = balance.norm / _FIRST_STEP, math.sqrt(balance.dimension), 0.0
    vectors, before = [start, _noise(balance.size) / math.sqrt(balance.size)], [math.inf, math.inf]
    for _ in range(_MOST_STEPS):
        allowed = tol * z / (_MOST_STEPS * root)
        changes = [balance.change(x, allowed / _ROUNDING_MARGIN) for x in vectors]
        sizes = [_length(change) for change, _ in changes]
        is_moving = [size > balance.least_rate for size in sizes]
        is_slow = [size > _SLOW * last for size, last in zip(sizes, before, strict=True)]
        if not any(is_moving):
            is_at_rest = sizes[0] <= balance.rest(vectors[0])
            if is_at_rest and (is_slow[0] or sizes[0] <= allowed):
                return vectors[0], error + root * sizes[0] / z
            if is_slow[0]:
                return vectors[0], FARTHEST
        if any(moving and slow for moving, slow in zip(is_moving, is_slow, strict=True)):
            z = max(z / _LONGER, balance.least_rate)
        for i, (change, rounding) in enumerate(changes):
            if i and not is_moving[i]:
                continue
            goal = _LOOSEST**2 if i else min(allowed / (sizes[i] or 1), _LOOSEST**2)
            step = balance.solve(z, change, goal)
            vectors[i] = vectors[i] + step
            if not i:
                left = _length(change + balance.apply(step) - z * step)
                error += root * (left + _ROUNDING_MARGIN * rounding) / z
        before = sizes
    raise SolverError("the state does not settle: its slowest rates are lost in rounding")
