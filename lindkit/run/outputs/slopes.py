"""A state's derivative in time, for interpolation and quadrature."""

from typing import NamedTuple

import numpy as np

from lindkit.plugin.context import Context
from lindkit.plugin.ledger import Ledger
from lindkit.states.dense import DenseState
from lindkit.states.factored import FactoredState


class FactoredSlope(NamedTuple):
    """ρ′ = drifted · X† + X · drifted† + jumped."""

    drifted: np.ndarray
    jumped: FactoredState


def dense_slope(state: DenseState, t: float, context: Context) -> DenseState:
    lindbladian = context.lindbladian
    if dense_slope not in context.cache:
        context.cache[dense_slope] = tuple(lindbladian.zeros(2))
    packed, out = context.cache[dense_slope]
    lindbladian.apply(context.weights(t), lindbladian.pack(state.matrix, packed), out)
    return state.with_matrix(lindbladian.unpack(out))


def factored_slope(state: FactoredState, t: float, accuracy: float, context: Context) -> FactoredSlope:
    context.ledger, context.compress_tol = Ledger(), accuracy
    return FactoredSlope(context.generator(t) @ state.factor, state.jump(t, 1.0, context))
