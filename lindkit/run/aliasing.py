"""How much of a step's jump and drive terms oscillates too fast for the step.

Two short steps are far better than one long step only while both resolve the integrand. Seen from the no-jump
flow, an operator B turns at the frequencies of ad B = [A, B]. Only those that the state occupies count.
"""

import numpy as np

from lindkit import blocks
from lindkit.context import Context
from lindkit.equation.jumps import Jumped
from lindkit.run.stepping import Node
from lindkit.states.dense import DenseState

# Radians in the long step: up to the first, halving it still gains its full order; past the second, nothing.
RESOLVED, _LOST = 10.0, 20.0
_SAFETY = 4.0


def unresolved(middle: Node, start: float, end: float, context: Context) -> tuple[float, float]:
    """How far the worst term has lost resolution, from 0 to 1; and about the most that such terms can cost."""
    h, A, jumps = end - start, context.generator(middle.t), context._equation.jumps
    changes = [other + -1 * A for t in (start, end) if (other := context.generator(t)) != A]
    amplitudes = context._amplitudes(middle.t)

    x = _probe(middle)
    Ax = A @ x
    powers = np.column_stack([x, Ax, A @ Ax])
    # Bx, BAx and BA²x side by side, for each jump B and then for each change of the generator.
    terms = np.empty((len(x), 3 * (jumps.count + len(changes))), dtype=complex)
    if jumps.count:
        Jumped(jumps, amplitudes, powers).write(np.arange(3 * jumps.count), 1.0, terms, 0)
    for k, change in enumerate(changes, jumps.count):
        terms[:, 3 * k : 3 * k + 3] = change @ powers
    B, on_slope = terms[:, ::3].copy(), terms[:, 1::3]
    once = A @ B
    once -= on_slope
    # [A, [A, B]]x = A [A, B]x − [A, B]Ax
    twice = A @ (once - on_slope)
    twice += terms[:, 2::3]
    # A jump's mean frequency is only a phase, which cancels in LρL†.
    is_jump, sizes = np.arange(B.shape[1]) < jumps.count, _norms(B)
    mean = is_jump * np.einsum("ij,ij->j", B.conj(), once) / sizes / sizes
    twice -= mean * once
    once -= mean * B
    twice -= mean * once
    once, twice = _norms(once), _norms(twice)
    frequencies = np.maximum(twice / once, 1 / h)
    lost = np.clip((h * frequencies - RESOLVED) / (_LOST - RESOLVED), 0, 1)
    costs = _SAFETY * h * lost * once / frequencies * np.where(is_jump, sizes, 1)
    return float(lost.max(initial=0)), float(costs.sum())


def _norms(block: np.ndarray) -> np.ndarray:
    return np.maximum(np.sqrt(blocks.column_weights(block)), 1e-150)


def _probe(node: Node) -> np.ndarray:
    """A unit vector with all of the state's directions in it, in phases that follow no pattern."""
    total = 0
    for part in node.parts:
        array = part.matrix if isinstance(part, DenseState) else part.factor
        total = total + array @ np.exp(1j * np.arange(array.shape[1]) ** 2)
    return np.asarray(total) / max(float(np.linalg.norm(total)), 1e-150)
