"""How much of a step's jump and drive terms oscillates too fast for the step.

Two short steps are far better than one long step only while both resolve the integrand. Seen from the no-jump
flow, an operator B turns at the frequencies of ad B = [A, B]. Only those that the state occupies count.
"""

import numpy as np

from lindkit.context import Context
from lindkit.run.stepping import Node
from lindkit.states.dense import DenseState

# Radians in the long step: up to the first, halving it still gains its full order; past the second, nothing.
RESOLVED, _LOST = 10.0, 20.0
_SAFETY = 4.0


def unresolved(middle: Node, start: float, end: float, context: Context) -> tuple[float, float]:
    """How far the worst term has lost resolution, from 0 to 1; and about the most that such terms can cost."""
    h, A, jumps = end - start, context.generator(middle.t), context._equation.jumps
    x = _probe(middle)
    Ax = A @ x
    powers = np.column_stack([x, Ax, A @ Ax])
    terms = jumps.columns(context._amplitudes(middle.t), powers, np.arange(3 * jumps.count), 1.0)
    changes = [other + -1 * A for t in (start, end) if (other := context.generator(t)) != A]
    terms = np.hstack([terms, *(change @ powers for change in changes)])
    B, BA, BAA = terms[:, 0::3], terms[:, 1::3], terms[:, 2::3]
    AB, ABA = np.hsplit(A @ np.hstack([B, BA]), 2)
    once, twice = AB - BA, A @ AB - 2 * ABA + BAA
    # A jump's mean frequency is only a phase, which cancels in LρL†.
    is_jump, sizes = np.arange(B.shape[1]) < jumps.count, _norms(B)
    mean = is_jump * np.einsum("ij,ij->j", B.conj(), once) / sizes / sizes
    once, twice = _norms(once - mean * B), _norms(twice - 2 * mean * once + mean**2 * B)
    frequencies = np.maximum(twice / once, 1 / h)
    lost = np.clip((h * frequencies - RESOLVED) / (_LOST - RESOLVED), 0, 1)
    costs = _SAFETY * h * lost * once / frequencies * np.where(is_jump, sizes, 1)
    return float(lost.max(initial=0)), float(costs.sum())


def _norms(block: np.ndarray) -> np.ndarray:
    return np.maximum(np.linalg.norm(block, axis=0), 1e-150)


def _probe(node: Node) -> np.ndarray:
    """A unit vector with all of the state's directions in it, in phases that follow no pattern."""
    total = 0
    for part in node.parts:
        array = part.matrix if isinstance(part, DenseState) else part.factor
        total = total + array @ np.exp(1j * np.arange(array.shape[1]) ** 2)
    return np.asarray(total) / max(float(np.linalg.norm(total)), 1e-150)
