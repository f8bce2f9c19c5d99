"""Dormand and Prince's eighth-order pair, for a Lindbladian that depends on time."""

import functools
import math

import numpy as np

from lindkit import Context
from lindkit.machine import costs
from lindkit.machine.dormand_prince import EXTENDED, STAGES, tableau
from lindkit_builtin.steppers.liouville.job import Job
from lindkit_builtin.steppers.liouville.method import Outcome, Step
from lindkit_builtin.steppers.liouville.workspace import length, workspace

_ORDER = 7
PRODUCTS = 3.0  # for each radian of the Lindbladian's norm bound, about
# That holds at this tolerance. Stability limits many steps, so the count grows more slowly than the order says.
_USUAL_TOL, _TOL_POWER = 1e-3, 1 / 9
_STOP_PRODUCTS = 36  # three steps
# In radians. The pair is unstable far before the longest, and of the first step nothing is known.
_LONGEST, _FIRST = 16.0, 2.5
# With fewer outputs in it, a step lands on the first: the continuous extension costs five products.
_FEWEST_TO_EXTEND = 2
_ROWS = np.array([*range(STAGES), STAGES // 2])
# Up to this dimension the error's eigenvalues cost less than the steps that a bound on them would add.
_SMALL = 24
# Two factors turn the fifth-order estimate into one of the eighth-order error. Hairer's blend with the
# third-order estimate misses a weak, fast mode beside a strong, slow one, by up to 80 times. For a mode
# of z = hλ the true factor is about 0.005 |z|³, which gets a margin here, and an extra stage measures z.
_BLEND_GAIN, _THIRD_ORDER_WEIGHT, _MODE_GAIN = 0.5, 0.1, 0.008
# On long steps that the coefficients limit, and not the tolerance, the bare estimate can fall short by 2.2.
_MARGIN = 2.5
_CAP = 0.4  # of the tolerance: the margin raises no estimate above this, so that it costs no steps
# Where in the step the continuous extension's defect is measured. For every mode that a step can hold, h times
# the defect there is between 7 and 13 times the extension's largest error.
_DEFECT_PLACE, _DEFECT_GAIN = 0.7, 0.2


def applies(job: Job) -> bool:
    return not job.constant


def seconds(job: Job) -> float:
    effort = max(_USUAL_TOL / job.accuracy, 1) ** _TOL_POWER
    products = PRODUCTS * job.radians * effort + _STOP_PRODUCTS * job.stops
    return products * (job.product + costs.RUNGE_KUTTA_STAGE.seconds(job.dimension))


def plain_seconds(job: Job) -> float:
    """Of the steps that stability alone asks for. A method for stiff problems has to beat this."""
    return PRODUCTS * job.radians * (job.product + costs.RUNGE_KUTTA_STAGE.call)


def advance(step: Step, job: Job, context: Context) -> Outcome:
    h = min(step.h, (_LONGEST if context.work.steps else _FIRST) / job.speed)
    inner = step.inner[step.inner < h]
    if 0 < len(inner) < _FEWEST_TO_EXTEND:
        h, inner = job.landing, inner[:0]
    weights = context.weights_at(step.t + h * nodes()) if h < step.h else step.weights
    rho, error = _pair(weights, step.rho, h, context)
    if len(inner) and error <= step.tol:
        # Too rough an extension shortens the step, as too large an error would.
        error = max(error, step.tol * _supply_outputs(step.t, h, inner, context) / context.outputs.tol)
    return Outcome(rho, h, error, _ORDER)


@functools.cache
def _mixes() -> np.ndarray:
    """The rows that give each stage, then the two error estimates, then the result."""
    pair = tableau()
    rows = np.vstack([pair.stages[:STAGES, :STAGES], pair.fifth, pair.third, pair.stages[STAGES, :STAGES]])
    return np.pad(rows, ((0, 0), (1, 0)))  # the first column is for the state itself


def nodes() -> np.ndarray:
    return tableau().nodes[:STAGES]


def _pair(weights: np.ndarray, rho: np.ndarray, h: float, context: Context) -> tuple[np.ndarray, float]:
    """The state after h, and its error, from the weights at `nodes`."""
    mixes = h * _mixes()
    mixes[:STAGES, 0] = mixes[-1, 0] = 1
    lindbladian, rows = context.lindbladian, workspace(context)
    lindbladian.pack(rho, rows[0])
    # One stage more applies the Lindbladian to the first error estimate.
    lindbladian.stages(weights.take(_ROWS, axis=0), mixes[: STAGES + 1], rows[: STAGES + 2])
    fifth, third, end = lindbladian.combine(mixes[STAGES:], rows[: STAGES + 1], rows[-3:])
    result, size, coarse = lindbladian.unpack(end), length(fifth), length(third)
    if not size or not math.isfinite(size + coarse):
        return result, math.inf if size else 0.0
    norm = _norm(fifth, context)
    z = h * length(rows[STAGES + 1]) / size
    error = norm * max(_BLEND_GAIN * size / math.hypot(size, _THIRD_ORDER_WEIGHT * coarse), _MODE_GAIN * z**3)
    return result, max(error, min(_MARGIN * error, _CAP * context.step_tol))


def _supply_outputs(t: float, h: float, inner: np.ndarray, context: Context) -> float:
    """The states at these distances into the last `_pair`, from its stages. Returns their error."""
    lindbladian, rows = context.lindbladian, workspace(context)
    places, mixes, extension = tableau().nodes[STAGES:], tableau().stages[STAGES:], tableau().extension
    degrees = np.arange(1, len(extension) + 1)
    weights = context.weights_at(t + h * np.append(places, _DEFECT_PLACE))
    stage, slope = rows[-2:]
    for k, mix in enumerate(mixes, STAGES):
        np.dot(np.append(1, h * mix[:k]), rows[: k + 1], out=stage)
        lindbladian.apply(weights[k - STAGES], stage, rows[k + 1])
    known = rows[: EXTENDED + 1]
    factors = np.ones((len(inner) + 1, len(known)))
    factors[:, 1:] = h * np.append(inner / h, _DEFECT_PLACE)[:, None] ** degrees @ extension
    lindbladian.apply(weights[-1], np.dot(factors[-1], known, out=stage), slope)
    slope -= np.dot(degrees * _DEFECT_PLACE ** (degrees - 1) @ extension, known[1:], out=stage)
    error = _DEFECT_GAIN * h * _norm(slope, context)
    context.outputs.supply(factors[:-1], known, error)
    return error


def _norm(packed: np.ndarray, context: Context) -> float:
    """`context.norm`, or a bound on it."""
    if context.dimension <= _SMALL:
        return context.norm(np.linalg.eigvalsh(context.lindbladian.unpack(packed)))
    return _row_lengths(context.lindbladian.view(packed)) if context.frobenius_factor > 1 else length(packed)


def _row_lengths(r: np.ndarray) -> float:
    """The sum of the lengths of ρ's rows, for r = Re ρ + Im ρ. It bounds the trace norm."""
    squares, ones = r * r, np.ones(len(r))
    return float(np.sqrt(squares.dot(ones) + ones.dot(squares)).dot(ones)) / 2**0.5
