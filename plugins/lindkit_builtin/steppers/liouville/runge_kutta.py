"""Dormand and Prince's eighth-order pair, for a Lindbladian that depends on time."""

import functools
import math

import numpy as np

from lindkit import Context
from lindkit_builtin.steppers.liouville.series import length, workspace

ORDER = 7
_STAGES = 12
# Up to this dimension the error's eigenvalues cost less than the steps that a bound on them would add.
_SMALL = 24
# On long steps that the coefficients limit, and not the tolerance, the bare estimate can fall short by 2.2.
_MARGIN = 2.5
_CAP = 0.4  # of the tolerance: the margin raises no estimate above this, so that it costs no steps


@functools.cache
def _tableau() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes; the rows that give each stage; those of the result and of the two error estimates."""
    from scipy.integrate import DOP853

    stages = np.pad(DOP853.A[:, :-1], ((0, 0), (1, 0)))  # the first column is for the state itself
    ends = np.pad([DOP853.B, DOP853.E5[:_STAGES], DOP853.E3[:_STAGES]], ((0, 0), (1, 0)))
    return DOP853.C, stages, ends


def nodes() -> np.ndarray:
    return _tableau()[0]


def step(weights: np.ndarray, rho: np.ndarray, h: float, context: Context) -> tuple[np.ndarray, float]:
    """The state after h, and its error, from the weights at `nodes`."""
    stages, ends = (h * table for table in _tableau()[1:])
    stages[:, 0] = ends[0, 0] = 1
    lindbladian, rows = context.lindbladian, workspace(context)
    lindbladian.pack(rho, rows[0])
    lindbladian.stages(weights, stages, rows[: _STAGES + 1])
    end, fifth, third = np.matmul(ends, rows[: _STAGES + 1], out=rows[-3:])
    result, size, coarse = lindbladian.unpack(end), length(fifth), length(third)
    if not size or not math.isfinite(size + coarse):
        return result, math.inf if size else 0.0
    if context.dimension <= _SMALL:
        norm = context.norm(np.linalg.eigvalsh(lindbladian.unpack(fifth)))
    else:
        norm = size * context.frobenius_factor
    # Both factors turn the fifth-order estimate into one of the eighth-order error. Hairer's blend with the
    # third-order estimate misses a weak, fast mode beside a strong, slow one, by up to 80 times. For a mode
    # of z = hλ the true factor is about 0.005 |z|³, and one more product measures z.
    lindbladian.apply(weights[_STAGES // 2], fifth, rows[1])
    z = h * length(rows[1]) / size
    error = norm * max(0.5 * size / math.hypot(size, 0.1 * coarse), 0.008 * z**3)
    return result, max(error, min(_MARGIN * error, _CAP * context.step_tol))
