"""What can be said without sampling, where an operation's argument is a straight line in t."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lindkit.expressions.features import LINEAR_ARGUMENTS, Lattice, Points, Smooth, Switch, features_of
from lindkit.expressions.tape import TIME, Lookup, Tape

_LINEAR = {np.add, np.subtract, np.negative, np.positive, *LINEAR_ARGUMENTS}


class Lines:
    """The nodes that are affine in t, each as the array (slope, intercept)."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        self._lines = {TIME: np.array([1.0, 0.0])}
        for number, (function, operands) in enumerate(tape.nodes):
            if function is not None and (line := self._line(function, operands)) is not None:
                self._lines[number] = line

    def _line(self, function: Any, operands: tuple[int, ...]) -> np.ndarray | None:
        lines, constants = self._lines, self._tape.constants
        if not all(each in lines or each in constants for each in operands):
            return None
        if function in _LINEAR:
            return function(*(lines[i] if i in lines else np.array([0.0, constants[i]]) for i in operands))
        if function in (np.multiply, np.divide) and operands[1] in constants:
            return function(lines[operands[0]], constants[operands[1]])
        if function is np.multiply and operands[0] in constants:
            return constants[operands[0]] * lines[operands[1]]
        return None

    def _features(self, kind: Any, functions: Any = object) -> Iterator[tuple[Any, Any, Any]]:
        """Each feature of that kind whose argument is a line, with its slope and intercept."""
        for node in self._tape.nodes:
            for feature in (isinstance(node.function, functions) and features_of(self._tape, node)) or ():
                line = self._line(feature.argument, node.operands) if isinstance(feature, kind) else None
                if line is not None and line[0] and np.isfinite(line).all():
                    yield feature, line.item(0), line.item(1)

    def switching_times(self, start: float, stop: float) -> np.ndarray:
        """Unordered, and each within a rounding or two."""
        found = [np.empty(0)]
        for switch, slope, intercept in self._features(Switch):
            if not isinstance(slope, complex):
                ends = sorted([slope * start + intercept, slope * stop + intercept])
                found.append((switch.levels.between(*ends) - intercept) / slope)
        return np.concatenate(found)

    def origins(self) -> np.ndarray:
        """The times at which a line is zero or switches once: those round which single events are written."""
        found = [[(-line[1] / line[0]).real for line in self._lines.values() if line[0]]]
        for switch, slope, intercept in self._features(Switch):
            if isinstance(switch.levels, Points):
                found.append(((switch.levels.levels - intercept) / slope).real)
        times = np.concatenate(found)
        return times[np.isfinite(times)]

    def tables(self) -> list[np.ndarray]:
        """The times of each table's knots."""
        return [(each.levels.levels - b) / a for each, a, b in self._features(Switch, Lookup)]

    def longest_cycle(self) -> float:
        """About the longest period of any one operation."""
        cycles = [2 * np.pi / abs(slope) for _, slope, _ in self._features(Smooth)]
        cycles += [
            1 / abs(slope) for each, slope, _ in self._features(Switch) if isinstance(each.levels, Lattice)
        ]
        return max(cycles, default=0.0)
