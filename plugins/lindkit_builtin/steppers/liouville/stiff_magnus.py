"""The Magnus pair on the Faber series, where strong decay holds the explicit pair far below what tol allows."""

import itertools

import numpy as np

from lindkit import Attempt, Context, DenseState
from lindkit_builtin.steppers.liouville import runge_kutta, stiff
from lindkit_builtin.steppers.magnus import magnus_pair

# A step is tried where the Lindbladian changes by at most this many times the error allowed per unit time.
_DRIFT = 1000.0
# Below this many radians of the Lindbladian's norm, the explicit pair always takes fewer products.
_SHORTEST = 8.0
# About how many steps a smooth piece of the coefficients takes.
STEPS = 40


def products(frequency: float, decay: float, h: float) -> float:
    """Of one attempt: a long step and two short ones, of two exponentials each."""
    return 6 * stiff.products(frequency, decay, h / 3)


def attempt(
    state: DenseState, t: float, h: float, frequency: float, decay: float, context: Context
) -> Attempt | None:
    """One step against two, or None where that does not pay."""
    rate, speed = context.step_tol / h, frequency + decay
    while speed * h > _SHORTEST and products(frequency, decay, h) < runge_kutta.PRODUCTS * speed * h:
        if context.lindbladian.spread(context.weights_at(t + h * runge_kutta.nodes())) <= _DRIFT * rate:
            break
        h /= 1.5
    else:
        return None
    long = _flow(state.matrix, [t, t + h], rate, context)
    if not long or not (short := _flow(state.matrix, [t, t + 0.46 * h, t + h], rate, context)):
        return None
    # Where decay is stiff the scheme can fall to first order, so the whole difference counts.
    error = context.norm(np.linalg.eigvalsh(long[0] - short[0])) + short[1]
    return Attempt(state.with_matrix(short[0]), h, error, 3)


def _flow(
    rho: np.ndarray, edges: list[float], rate: float, context: Context
) -> tuple[np.ndarray, float] | None:
    error = 0.0
    for start, stop in itertools.pairwise(edges):
        for weights, length in magnus_pair(context.weights, start, stop - start):
            if not (found := stiff.evolve(weights, rho, length, 0.1 * rate * length, context)):
                return None
            rho, error = found[0], error + found[2]
    return rho, error
