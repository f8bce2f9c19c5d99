"""Values at the output times, which need not be where steps end."""

import bisect
import itertools
import math
from typing import Any

import numpy as np

from lindkit.context import Context
from lindkit.run.controllers import Controller
from lindkit.run.hermite import Quintic
from lindkit.run.observables import Observables
from lindkit.run.stepping import Node
from lindkit.states.base import State
from lindkit.states.combination import combine
from lindkit.states.dense import DenseState


class Recorder:
    """Fills in the outputs in the order of the sweep. `states` is a list, a stream to a file, or None."""

    def __init__(
        self, times: np.ndarray, observables: Observables, context: Context, scale: float, states: Any
    ) -> None:
        self.times: list[float] = times.tolist()
        self.observables = observables
        self.count = 0  # of the outputs recorded
        self.linear = np.zeros((len(times), len(observables.linear)), dtype=complex)
        self.functions: dict[Any, list[Any]] = {name: [] for name in observables.functions}
        self.ranks = np.zeros(len(times), dtype=int)
        self.states = states
        self.added_error = 0.0  # how far the worst output's error lies above the sum of the steps' errors
        self.phases: list[complex] = [1]
        self.clips = False
        self.needs_states = states is not None or bool(observables.functions)
        self._context = context
        self._scale = scale

    def _reached(self, t: float) -> int:
        """The number of outputs up to t, counting one that differs from t by rounding alone."""
        return bisect.bisect_right(self.times, t + 2 * math.ulp(t))

    def pending_before(self, t: float) -> int:
        return max(bisect.bisect_left(self.times, t - 2 * math.ulp(t)) - self.count, 0)

    def state(self, node: Node) -> tuple[State, float]:
        """The state at a node in the input's scale, positive where promised; and the error that this adds."""
        parts, change = node.parts, 0.0
        if self.clips:
            positive, change = _clipped(parts[0], self._context)
            parts = [positive]
        return combine(self.phases, [part.scaled(self._scale) for part in parts]), change

    def record(self, node: Node, added: float = 0.0) -> None:
        """The outputs that fall on `node`."""
        self.added_error = max(self.added_error, added)
        while self.count < self._reached(node.t):
            if self.needs_states:
                (state, change), t = (
                    self.state(node),
                    self._context._equation.model_time(self.times[self.count]),
                )
                self.added_error = max(self.added_error, added + change)
                values = [function(t, state) for function in self.observables.functions.values()]
                for series, value in zip(self.functions.values(), values, strict=True):
                    series.append(value)
                if self.states is not None:
                    self.states.append(state)
            self.linear[self.count] = self.observables.values(self.phases, node.parts)
            self.ranks[self.count] = self._rank(node)
            self.count += 1

    def _rank(self, node: Node) -> int:
        return (
            node.parts[0].rank if isinstance(node.parts[0], DenseState) else sum(p.rank for p in node.parts)
        )

    def fill(self, nodes: list[Node], controller: Controller, step_error: float) -> None:
        """The outputs in a step of two or three nodes."""
        self.added_error = max(self.added_error - step_error, 0.0)  # earlier outputs do not have this error
        if not self.pending_before(nodes[-1].t):
            self.record(nodes[-1])
            return
        room = controller.room_for_outputs(nodes[-1].t - nodes[0].t)
        self._slopes: dict[float, tuple[np.ndarray, np.ndarray]] = {}
        self._fill(nodes, controller, room, 0.0)

    def _fill(self, nodes: list[Node], controller: Controller, room: float | None, added: float) -> None:
        last = nodes[-1]
        inner = self.pending_before(last.t)
        if inner and not self.needs_states and not self.observables.linear:
            self._write(np.empty((inner, 0)), last)
        elif inner and not self.needs_states and room is not None and (len(nodes) == 3 or inner > 2):
            if len(nodes) == 2:
                middle, error = controller.side_step(nodes[0], 0.54 * nodes[0].t + 0.46 * last.t)
                nodes, added = [nodes[0], middle, last], added + error
            if not self._interpolate(nodes, room, added):
                for pair in itertools.pairwise(nodes):
                    self._fill(list(pair), controller, room, added)
        else:
            for left, right in itertools.pairwise(nodes):
                start, carried = left, added
                while self.pending_before(right.t):
                    side, error = controller.side_step(start, self.times[self.count])
                    self.record(side, carried + error)
                    if room is not None:  # on a fixed grid, one output must not change another
                        start, carried = side, carried + error
                self.record(right, added)
        self.record(last, added)

    def _interpolate(self, nodes: list[Node], room: float, added: float) -> bool:
        observables, times = self.observables, [node.t for node in nodes]
        if min(np.diff(times)) < 0.2 * (times[2] - times[0]):
            return False  # the error estimate assumes a node near the middle
        accuracy = 0.1 * room / (times[2] - times[0])
        for node in nodes:
            if node.t not in self._slopes:
                slopes = observables.slopes(self.phases, node, accuracy, self._context)
                self._slopes[node.t] = observables.values(self.phases, node.parts), slopes
        values, slopes = zip(*(self._slopes[t] for t in times), strict=True)
        quintic = Quintic(times, np.array(values), np.array(slopes))
        error = added + float((quintic.error / np.maximum(observables.norms, 1e-300)).max())
        if not error <= room:
            return False
        self.added_error = max(self.added_error, error)
        self._write(
            quintic(np.array(self.times[self.count : self.count + self.pending_before(times[2])])), nodes[2]
        )
        return True

    def _write(self, values: np.ndarray, node: Node) -> None:
        rows = slice(self.count, self.count + len(values))
        self.linear[rows], self.ranks[rows] = values, self._rank(node)
        self.count = rows.stop

    def expect(self, is_hermitian: bool) -> dict[Any, np.ndarray]:
        """Each observable's values so far, in the order of the sweep."""
        series = {name: _stacked(values) for name, values in self.functions.items()}
        for column, (name, observable) in enumerate(self.observables.linear.items()):
            values = self._scale * self.linear[: self.count, column]
            series[name] = values.real if is_hermitian and observable.is_hermitian else values
        return {name: series[name] for name in self.observables.names}


def _stacked(values: list[Any]) -> np.ndarray:
    try:
        return np.array(values)
    except ValueError:  # of different shapes
        return np.fromiter(values, dtype=object)


def _clipped(state: DenseState, context: Context) -> tuple[DenseState, float]:
    """The state without its negative eigenvalues and with its old trace, and how far that is from it."""
    rho = state.matrix
    try:
        np.linalg.cholesky(rho + 1e-16 * np.abs(rho.diagonal()).max() * np.eye(len(rho)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(rho)
        kept = np.maximum(values, 0)
        if context._equation.keeps_trace:
            kept *= values.sum() / kept.sum()
        X = vectors[:, kept > 0] * np.sqrt(kept[kept > 0])
        return state.with_matrix(X @ X.conj().T), context.norm(kept - values)
    return state, 0.0
