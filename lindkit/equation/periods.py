"""Whether the coefficients repeat."""

import math

import numpy as np

from lindkit.equation.scan.probes import PROBES, Landmarks, even_count
from lindkit.equation.view import Equation
from lindkit.errors import InputError
from lindkit.expressions.affine import Lines

# A period that is typed to ten digits moves the coefficients by less than this share of it, each time.
_TYPED = 2e-9
_ROUNDINGS = 16
_MOST_EVENTS, _MOST_IN_CYCLE = (
    32,
    512,
)  # periods that are compared, of those with an event and of those in a cycle
_DISTANT = (2**10, 2**20)  # periods in which a recorded function shows any lasting change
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
        times, lengths = (marks[1:] + marks[:-1]) / 2, np.diff(marks)
        now, then = (
            equation.weights_of(equation.sample(t, math.ulp(period)).T) for t in (times, times + shift)
        )
        sizes = equation.sensitivities
        differences = np.abs(then - now) @ sizes * lengths
        # What one period has and the other lacks must not excuse itself.
        variation, area = (
            np.min(
                [
                    [np.abs(np.diff(w, axis=0, append=w[:1])).sum(axis=0), lengths @ np.abs(w)]
                    for w in (now, then)
                ],
                0,
            )[:, 2:]
            @ sizes[2:]
        )
        rounding = _ROUNDINGS * max(sampler.rounding for sampler in equation.samplers)
        allowed = _TYPED * (shift * variation + area) + rounding * (area + abs(start + shift) * variation)
        if differences.sum() > allowed:
            t = times[differences.argmax()]
            raise InputError(
                f"period must be a period of the model; got {period:.10g}, but the coefficients at t = {t:.6g} "
                f"and {t + shift:.6g} differ"
            )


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
