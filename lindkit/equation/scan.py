"""A fine look at the scalar coefficients before stepping, so that no short pulse is stepped over.

The run is cut into stretches on each of which every weight is a polynomial to within the tolerance.
Steps end on the stretches' edges, and take several to a stretch that is curved.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebval, chebvander

from lindkit.coefficients import Pulse, corners
from lindkit.equation.view import Equation
from lindkit.errors import SolverError

PROBES = 8192
_DEGREE = 16
_NODES = -np.cos(np.linspace(0, np.pi, 33))
_BASIS = chebvander(_NODES, _DEGREE)
_FIT = np.linalg.pinv(_BASIS)
_MOST_STRETCHES = 200_000


class Stretch(NamedTuple):
    start: float
    stop: float
    degree: int  # that the weights need; 0 where they are constant


def inside(start: float, stop: float) -> tuple[float, float]:
    """An interval pulled in by a few ulps, so that a coefficient that jumps at an end is read from within."""
    margin = min(4 * math.ulp(max(abs(start), abs(stop))), (stop - start) / 2)
    return start + margin, stop - margin


def breakpoints_of(
    equation: Equation, given: np.ndarray, start: float, stop: float, smooth: bool
) -> list[float]:
    """The run's ends, the user's breakpoints and the pulses' corners; with `smooth`, cubic knots too."""
    pulses = [call for call, _ in equation.functions if isinstance(call, Pulse)]
    found = [corners(pulse) for pulse in pulses if smooth or pulse.kind != "cubic"]
    times = equation.model_time(np.concatenate([given, *found]))
    return [start, *sorted({t for t in times.tolist() if start < t < stop}), stop]


class Scan:
    """Checks the coefficients on a fine grid when made; `stretches` then cuts the run up."""

    def __init__(self, equation: Equation, edges: list[float], outputs: np.ndarray) -> None:
        self._equation = equation
        self._edges = edges
        self._duration = edges[-1] - edges[0]
        calls = [call for call, _ in equation.functions]
        self._only_pulses = all(isinstance(call, Pulse) for call in calls)
        if self._only_pulses:
            starts, stops = np.array(edges[:-1]), np.array(edges[1:])
            margins = np.minimum(4 * np.spacing(np.maximum(abs(starts), abs(stops))), (stops - starts) / 2)
            self._times = np.column_stack([starts + margins, (starts + stops) / 2, stops - margins]).ravel()
        else:
            # Output times tell where the user expects something to happen, as on a logarithmic grid.
            grid = np.linspace(edges[0], edges[-1], PROBES + 1)
            times = np.concatenate([grid, outputs, (outputs[1:] + outputs[:-1]) / 2])
            self._times = np.sort(times.clip(*inside(edges[0], edges[-1])), kind="stable")
        weights = equation.weights_at(self._times)
        self._scales = equation.sensitivities
        self._moving = np.flatnonzero(self._scales[1:]) + 1  # the first weight is the constant 1
        moving = weights[:, self._moving]
        self.peak_weights = weights[0].copy()
        self.peak_weights[self._moving] = weights[np.abs(moving).argmax(axis=0), self._moving]
        self._values = moving * self._scales[self._moving]

    def stretches(self, tol: float) -> list[Stretch]:
        pairs = list(itertools.pairwise(self._edges))
        if not self._moving.size:
            return [Stretch(start, stop, 0) for start, stop in pairs]
        if self._only_pulses:
            moves = np.ptp(self._values.reshape(len(pairs), 3, -1), axis=1).any(axis=1)
            return [Stretch(*pair, int(moved)) for pair, moved in zip(pairs, moves, strict=True)]
        self._tol = tol
        self._count = 0
        return [stretch for start, stop in pairs for stretch in self._cut(start, stop)]

    def _sample(self, times: np.ndarray) -> np.ndarray:
        return self._equation.weights_at(times)[:, self._moving] * self._scales[self._moving]

    def _fit(self, start: float, stop: float) -> tuple[int | None, np.ndarray, np.ndarray]:
        """The degree that describes the weights here, if any does; and the samples taken."""
        low, high = inside(start, stop)
        times = (low + (high - low) * (1 + _NODES) / 2).clip(low, high)
        values = self._sample(times)
        length, swing = stop - start, float(np.ptp(values, axis=0).max())
        # What is left unresolved must not matter, unless it is only the rounding of the values or of t.
        allowed = 0.02 * self._tol / min(self._duration, 1000 * length)
        allowed += 1e-13 * np.abs(values).max() + 100 * swing * math.ulp(max(abs(start), abs(stop))) / length
        series = _FIT @ values
        if np.abs(_BASIS @ series - values).max() > allowed:
            return None, times, values
        probes = slice(np.searchsorted(self._times, low, "right"), np.searchsorted(self._times, high))
        if probes.stop > probes.start:
            x = (2 * self._times[probes] - (low + high)) / (high - low)
            if np.abs(chebval(x, series).T - self._values[probes]).max() > 2 * allowed:
                return None, times, values
        needed = np.flatnonzero(np.abs(series).max(axis=1) > allowed)
        return max(int(needed.max(initial=0)), int(swing > 0)), times, values

    def _jump_within(self, times: np.ndarray, values: np.ndarray) -> float | None:
        """The place of a discontinuity, where one gap between samples holds most of the change."""
        first = None
        while True:
            gaps = np.abs(np.diff(values, axis=0)).max(axis=1)
            i = int(gaps.argmax())
            first = gaps[i] if first is None else first
            if gaps[i] <= 0.5 * gaps.sum() or gaps[i] < 0.25 * first:
                return None
            if times[i + 1] - times[i] <= 2 * math.ulp(max(abs(times[i]), self._duration * 1e-3)):
                return float(times[i + 1])
            times = np.linspace(times[i], times[i + 1], len(_NODES))
            values = self._sample(times)

    def _cut(self, start: float, stop: float) -> list[Stretch]:
        """Halve until each part is resolved, and join parts again wherever the whole still is."""
        done: list[Stretch] = []
        jumps = {start}
        pending = [(start, stop)]
        while pending:
            start, stop = pending.pop()
            degree, times, values = self._fit(start, stop)
            if degree is None:
                jump = self._jump_within(times, values)
                middle = jump if jump is not None and start < jump < stop else (start + stop) / 2
                if middle == jump:
                    jumps.add(middle)
                pending += [(middle, stop), (start, middle)]
                continue
            if start not in jumps and (joined := self._fit(done[-1].start, stop)[0]) is not None:
                start, degree = done.pop().start, joined
            done.append(Stretch(start, stop, degree))
            self._count += 1
            if self._count > _MOST_STRETCHES:
                raise SolverError(
                    f"the coefficients need more than {_MOST_STRETCHES} smooth pieces by t = "
                    f"{self._equation.model_time(stop):.6g}. Give noise as a lindkit.Pulse of samples, "
                    "or remove a fast carrier with a rotating frame"
                )
        return done
