"""Dormand and Prince's eighth-order pair, for a Lindbladian that depends on time."""

import functools

import numpy as np

from lindkit import Context
from lindkit_builtin.steppers.liouville.series import workspace

ORDER = 7
_STAGES = 12
# Up to this dimension the error's eigenvalues cost less than the steps that a bound on them would add.
_SMALL = 24


@functools.cache
def _tableau() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes; the rows that give each stage and then the result; the rows of the two error estimates."""
    from scipy.integrate import DOP853

    return DOP853.C, np.vstack([DOP853.A, DOP853.B]), np.array([DOP853.E5[:_STAGES], DOP853.E3[:_STAGES]])


def nodes() -> list[float]:
    return _tableau()[0].tolist()


def step(weights: list[np.ndarray], rho: np.ndarray, h: float, context: Context) -> tuple[np.ndarray, float]:
    """The state after h, and its error, from the weights at `nodes`."""
    _, stages, estimates = _tableau()
    lindbladian, rows = context.lindbladian, workspace(context)
    combinations = np.ones((_STAGES + 1, _STAGES + 1))
    combinations[:, 1:] = h * stages
    lindbladian.pack(rho, rows[0])
    stage = rows[-1]
    for i in range(_STAGES):
        lindbladian.apply(weights[i], stage if i else rows[0], rows[i + 1])
        np.dot(combinations[i + 1, : i + 2], rows[: i + 2], out=stage)
    result = lindbladian.unpack(stage)
    fifth, third = (h * estimates) @ rows[1 : _STAGES + 1]
    size, coarse = float(np.linalg.norm(fifth)), float(np.linalg.norm(third))
    if not size or not np.isfinite(size + coarse):
        return result, np.inf if size else 0.0
    if context.dimension <= _SMALL:
        norm = context.norm(np.linalg.eigvalsh(lindbladian.unpack(fifth)))
    else:
        norm = size * context.frobenius_factor
    # Both factors turn the fifth-order estimate into one of the eighth-order error. Hairer's blend with the
    # third-order estimate misses a weak, fast mode beside a strong, slow one, by up to 80 times. For a mode
    # of z = hλ the true factor is about 0.005 |z|³, and one more product measures z.
    stage[:] = fifth
    lindbladian.apply(weights[_STAGES // 2], stage, rows[1])
    z = h * float(np.linalg.norm(rows[1])) / size
    return result, norm * max(0.5 * size / np.hypot(size, 0.1 * coarse), 0.008 * z**3)
