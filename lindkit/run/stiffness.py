"""How long a step may be before an error estimate from two step sizes stops meaning anything.

Where a state decays much faster than the step, the Kraus schemes stay positive but are wrong, and two
step sizes can agree on the wrong answer. Only the rates that the state, or what its jumps produce,
really occupies count.
"""

import math
from typing import Any

import numpy as np

from lindkit.context import Context, Ledger
from lindkit.equation.generator import Generator
from lindkit.run.stepping import Node
from lindkit.states.dense import DenseState

# Of the long step, in units of the decay time; the two that are kept are about half of it.
_TRUSTED = 2.5


def trusted_step(node: Node, h: float, budget: float, context: Context) -> float:
    """The longest step from `node` that can be trusted; infinity where h can."""
    t = max((node.t, node.t + h), key=context.decay_bound)
    if h * context.decay_bound(t) <= _TRUSTED:
        return math.inf
    half_decay = context.generator(t).decay_part()
    context._ledger, context.compress_tol = Ledger(), 0.1 * budget
    longest = math.inf
    for part in node.parts:
        for state in (part, part.jump(t, h, context)):
            first, second = _moments(state, half_decay)
            # By Markov's inequality, h²·second bounds the weight that decays faster than the step.
            if h * h * second > 0.1 * budget and first > 0:
                longest = min(longest, _TRUSTED * first / second)
    return longest


def _moments(state: Any, half_decay: Generator) -> tuple[float, float]:
    """Tr(Gρ) and Tr(G²ρ), or their like for a dense state, which may be indefinite."""
    if isinstance(state, DenseState):
        once = half_decay @ state.matrix
        return 2 * float(np.linalg.norm(once)), 4 * float(np.linalg.norm(half_decay @ once))
    once = half_decay @ state.factor
    return -2 * float(np.vdot(state.factor, once).real), 4 * float(np.vdot(once, once).real)
