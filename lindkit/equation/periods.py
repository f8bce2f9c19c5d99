"""Whether the coefficients repeat."""

import math
import warnings

import numpy as np

from lindkit.equation.scan.probes import PROBES, Landmarks, even_count
from lindkit.equation.view import Equation
from lindkit.errors import AccuracyWarning, InputError
from lindkit.expressions.affine import Lines

# A period that is typed to ten digits moves the coefficients by less than this share of it, each time.
_TYPED = 2e-9
_ROUNDINGS = 16
_MOST_EVENTS, _MOST_IN_CYCLE = (
    32,
    512,
)  # periods that are compared, of those with an event and of those in a cycle
_DISTANT = (2**10, 2**20)  # periods in which a recorded function shows any lasting change
_FEWEST_REPEATS = 3  # of a train that ends, for it to stand for a periodic drive
_LATEST = 1e8  # periods, beyond which a typed one says nothing of the phase
_MOST_PROBES = 128 * PROBES


def check_period(equation: Equation, start: float, period: float, max_step: float | None) -> None:
    """The first period is compared with the second, and with each later one in which a function has an event."""
    count = min(even_count(period, max_step), _MOST_PROBES)
    own = _marks(equation, start, period, count)
    later, end = _later_periods(equation, start, period)
    for k in later:
        shift = k * period
        marks = np.union1d(own, _marks(equation, start + shift, period, count) - shift)
        if k > 1 and len(marks := marks[marks + shift <= end]) < 2:
            continue
        if (t := _difference(equation, marks, shift)) is None:
            continue
        found = f"the coefficients at t = {t:.6g} and {t + shift:.6g} differ"
        if k < _FEWEST_REPEATS or not _ends(equation, own, later[-1] * period):
            raise InputError(f"period must be a period of the model; got {period:.10g}, but {found}")
        message = f"the drive does not repeat for ever: {found}. The result is for its first period, repeated"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
        return


def _weights(equation: Equation, marks: np.ndarray, shift: float) -> tuple[np.ndarray, np.ndarray]:
    """Midway between the shifted marks. And the total variation of each weight there."""
    times = (marks[1:] + marks[:-1]) / 2 + shift
    weights = equation.weights_of(equation.sample(times, math.ulp(marks[-1] - marks[0])).T)
    return weights, np.abs(np.diff(weights, axis=0, append=weights[:1])).sum(axis=0)


def _difference(equation: Equation, marks: np.ndarray, shift: float) -> float | None:
    """A time among the marks whose coefficients are not those after the shift, if that is more than rounding."""
    (now, own), (then, other) = _weights(equation, marks, 0.0), _weights(equation, marks, shift)
    sizes, lengths = equation.sensitivities, np.diff(marks)
    differences = np.abs(then - now) @ sizes * lengths
    # What one period has and the other lacks must not excuse itself.
    variation = np.minimum(own, other) @ sizes
    area = np.minimum(lengths @ np.abs(now), lengths @ np.abs(then))[2:] @ sizes[2:]
    rounding = _ROUNDINGS * max(sampler.rounding for sampler in equation.samplers)
    allowed = _TYPED * (shift * variation + area) + rounding * (area + abs(marks[0] + shift) * variation)
    i = int(differences.argmax())
    return float(marks[i] + marks[i + 1]) / 2 if differences.sum() > allowed else None


def _ends(equation: Equation, marks: np.ndarray, shift: float) -> bool:
    """Whether the drive changes in the first period and is still after the shift, as a finite train of pulses is."""
    first, last = (_weights(equation, marks, each)[1] @ equation.sensitivities for each in (0.0, shift))
    return bool(last < _TYPED * first)


def _marks(equation: Equation, start: float, period: float, count: int) -> np.ndarray:
    """Times in one period, between which the coefficients do nothing sudden."""
    stop, found = start + period, Landmarks(equation, start, start + period)
    corners = np.concatenate([each.table_knots for each in equation.samplers])
    even = np.linspace(start, stop, 65 if found.are_complete else count + 1)
    return np.concatenate([even, found.probes, found.knots, corners[(start < corners) & (corners < stop)]])


def _later_periods(equation: Equation, start: float, period: float) -> tuple[list[int], float]:
    """Their numbers. And the time at which the drive's tables end, since no table can repeat for ever."""
    events, cycle, end = [np.empty(0)], 0.0, math.inf
    is_recorded = all(each.expression and each.expression.is_whole for each in equation.samplers)
    for sampler in equation.samplers:
        tables = [sampler.table_knots]
        if sampler.expression:
            lines = Lines(sampler.expression.tape)
            events.append(lines.origins())
            cycle, tables = max(cycle, lines.longest_cycle()), lines.tables()
        for knots in tables:
            events.append(knots)
            if ((start < knots) & (knots < start + period)).any():
                end = min(end, knots.max())
    numbers = np.unique((np.concatenate(events) - start) / period // 1)
    numbers = numbers[(numbers > 1) & (numbers < _LATEST)]
    chosen = numbers[np.linspace(0, len(numbers) - 1, _MOST_EVENTS).astype(int)] if numbers.size else []
    in_cycle = np.linspace(1, min(max(cycle / period, 1), _LATEST), _MOST_IN_CYCLE).round()
    distant = _DISTANT if is_recorded and end == math.inf else ()
    return sorted({int(k) for k in (*chosen, *in_cycle, *distant)}), end
