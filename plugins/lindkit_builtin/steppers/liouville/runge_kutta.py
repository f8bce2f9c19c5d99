"""Dormand and Prince's eighth-order pair, for a Lindbladian that depends on time."""

import functools
import math

import numpy as np

from lindkit import Context
from lindkit_builtin.steppers.liouville.series import length, workspace

ORDER = 7
PRODUCTS = 3.0  # for each radian of the Lindbladian's norm bound, about
_STAGES = 12
_ROWS = np.array([*range(_STAGES), _STAGES // 2])
# Up to this dimension the error's eigenvalues cost less than the steps that a bound on them would add.
_SMALL = 24
# On long steps that the coefficients limit, and not the tolerance, the bare estimate can fall short by 2.2.
_MARGIN = 2.5
_CAP = 0.4  # of the tolerance: the margin raises no estimate above this, so that it costs no steps


@functools.cache
def _tableau() -> tuple[np.ndarray, np.ndarray]:
    """The nodes, and the rows that give each stage, then the two error estimates, then the result."""
    from scipy.integrate import DOP853

    rows = np.vstack([DOP853.A, DOP853.E5[:_STAGES], DOP853.E3[:_STAGES], DOP853.B])
    return DOP853.C, np.pad(rows, ((0, 0), (1, 0)))  # the first column is for the state itself


def nodes() -> np.ndarray:
    return _tableau()[0]


def step(weights: np.ndarray, rho: np.ndarray, h: float, context: Context) -> tuple[np.ndarray, float]:
    """The state after h, and its error, from the weights at `nodes`."""
    mixes = h * _tableau()[1]
    mixes[:_STAGES, 0] = mixes[-1, 0] = 1
    lindbladian, rows = context.lindbladian, workspace(context)
    lindbladian.pack(rho, rows[0])
    # One stage more applies the Lindbladian to the first error estimate.
    lindbladian.stages(weights.take(_ROWS, axis=0), mixes[: _STAGES + 1], rows[: _STAGES + 2])
    fifth, third, end = np.matmul(mixes[_STAGES:], rows[: _STAGES + 1], out=rows[-3:])
    result, size, coarse = lindbladian.unpack(end), length(fifth), length(third)
    if not size or not math.isfinite(size + coarse):
        return result, math.inf if size else 0.0
    if context.dimension <= _SMALL:
        norm = context.norm(np.linalg.eigvalsh(lindbladian.unpack(fifth)))
    elif context.frobenius_factor > 1:
        norm = _row_lengths(lindbladian.view(fifth))
    else:
        norm = size
    # Both factors turn the fifth-order estimate into one of the eighth-order error. Hairer's blend with the
    # third-order estimate misses a weak, fast mode beside a strong, slow one, by up to 80 times. For a mode
    # of z = hλ the true factor is about 0.005 |z|³, and the extra stage measures z.
    z = h * length(rows[_STAGES + 1]) / size
    error = norm * max(0.5 * size / math.hypot(size, 0.1 * coarse), 0.008 * z**3)
    return result, max(error, min(_MARGIN * error, _CAP * context.step_tol))


def _row_lengths(r: np.ndarray) -> float:
    """The sum of the lengths of ρ's rows, for r = Re ρ + Im ρ. It bounds the trace norm."""
    squares, ones = r * r, np.ones(len(r))
    return float(np.sqrt(squares.dot(ones) + ones.dot(squares)).dot(ones)) / 2**0.5
