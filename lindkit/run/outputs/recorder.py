"""Values at the output times, which need not be where steps end."""

import bisect
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lindkit.plugin.context import Context
from lindkit.plugin.outputs import Outputs, Supplied
from lindkit.run.outputs.interpolation import Interpolation
from lindkit.run.outputs.observables import Observables
from lindkit.run.stepping.controllers import Accepted, Controller
from lindkit.run.stepping.steps import Node
from lindkit.states.base import State
from lindkit.states.combination import combine
from lindkit.states.dense import DenseState

# The most that the states which one step supplies may take.
_SUPPLIED_BYTES = 2**25
# An interpolant costs about as much as this many side steps.
_INTERPOLANT_COST = 1.5


class Recorder:
    """Fills in the outputs in the order of the sweep. `states` is a list, a stream to a file, or None."""

    def __init__(
        self, times: np.ndarray, observables: Observables, context: Context, scale: float, states: Any
    ) -> None:
        self.times: list[float] = times.tolist()
        self._times = times
        self.observables = observables
        self.count = 0  # of the outputs recorded
        self.linear = np.zeros((len(times), len(observables.linear)), dtype=complex)
        self.functions: dict[Any, list[Any]] = {name: [] for name in observables.functions}
        self.ranks = np.zeros(len(times), dtype=int)
        self.states = states
        self.added_error = 0.0  # how far the worst output's error lies above the sum of the steps' errors
        self.phases: list[complex] = [1]
        self.clips = self.keeps_trace = False
        self.needs_states = states is not None or bool(observables.functions)
        self._context = context
        self._scale = scale

    def _reached(self, t: float) -> int:
        """The number of outputs up to t, counting one that differs from t by rounding alone."""
        return bisect.bisect_right(self.times, t + 2 * math.ulp(t))

    def pending_before(self, t: float) -> int:
        return max(bisect.bisect_left(self.times, t - 2 * math.ulp(t)) - self.count, 0)

    def horizon(self, passing: bool) -> float:
        """The time that a step must not go beyond, if it can be `passing` outputs or if not."""
        if not self.needs_states and (passing or not self.observables.linear):
            return math.inf
        place = self.count + passing * _SUPPLIED_BYTES // (16 * self._context.dimension**2)
        return self.times[place] if place < len(self.times) else math.inf

    def offer(self, end: float, tol: float) -> Outputs:
        """The outputs before `end`, for a stepper to supply."""
        linear = list(self.observables.linear.values())
        count = self.pending_before(end) if self.needs_states or linear else 0
        times = self._times[self.count : self.count + count]
        return Outputs(times, tol, Supplied(self._context.lindbladian, linear, self.needs_states))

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
                    self._context.equation.model_time(self.times[self.count]),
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

    def fill(self, step: Accepted, controller: Controller, step_error: float) -> None:
        """The outputs in a step."""
        self.added_error = max(self.added_error - step_error, 0.0)  # earlier outputs do not have this error
        first, last = step.nodes[0], step.nodes[-1]
        if self.pending_before(last.t) and (
            supplied := [each.supplied for each in step.outputs if each.supplied]
        ):
            self._take(supplied, last)
        if not self.pending_before(last.t):
            self.record(last)
            return
        room, interpolation = controller.room_for_outputs(last.t - first.t), None
        if step.path and room is not None and not self.needs_states:
            interpolation = Interpolation(self.observables, self.phases, step.path, room, self._context)
        self._fill(step.nodes, controller, interpolation, room is not None, 0.0)

    def _take(self, supplied: Sequence[Supplied], last: Node) -> None:
        values, matrices, errors = zip(
            *((each.table(), each.matrices, each.error) for each in supplied), strict=True
        )
        count, added = min(self.pending_before(last.t), *map(len, values)), sum(errors)
        if not self.needs_states:
            self.added_error = max(self.added_error, added)
            self._write(np.tensordot(self.phases, [own[:count] for own in values], 1), last)
            return
        first = self.count
        for index in range(count):
            parts = [part.with_matrix(own[index]) for part, own in zip(last.parts, matrices, strict=True)]
            self.record(Node(self.times[first + index], self._with_trace_of(parts, last)), added)

    def _with_trace_of(self, parts: list[DenseState], node: Node) -> list[DenseState]:
        """The rescaling that the step's end has had."""
        return [parts[0].scaled(node.parts[0].trace() / parts[0].trace())] if self.keeps_trace else parts

    def _fill(
        self,
        nodes: list[Node],
        controller: Controller,
        interpolation: Interpolation | None,
        chains: bool,
        added: float,
    ) -> None:
        """chains: whether a side step may start from the last output. On a fixed grid, one must not change another."""
        first, last = nodes[0], nodes[-1]
        inner = self.pending_before(last.t)
        if inner and not self.needs_states and not self.observables.linear:
            self._write(np.empty((inner, 0)), last)
        elif interpolation and interpolation.pays(
            last.t - first.t, (inner + len(nodes) - 3) / _INTERPOLANT_COST
        ):
            if len(nodes) == 2:
                middle, error = controller.side_step(first, 0.54 * first.t + 0.46 * last.t)
                nodes, added = [first, middle, last], added + error
            if found := interpolation.through(nodes, self._times[self.count : self.count + inner], added):
                self.added_error = max(self.added_error, found[1])
                self._write(found[0], last)
            else:
                for pair in itertools.pairwise(nodes):
                    self._fill(list(pair), controller, interpolation, chains, added)
        else:
            for left, right in itertools.pairwise(nodes):
                start, carried = left, added
                while self.pending_before(right.t):
                    side, error = controller.side_step(start, self.times[self.count])
                    self.record(side, carried + error)
                    if chains:
                        start, carried = side, carried + error
                self.record(right, added)
        self.record(last, added)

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
        if context.equation.keeps_trace:
            kept *= values.sum() / kept.sum()
        X = vectors[:, kept > 0] * np.sqrt(kept[kept > 0])
        return state.with_matrix(X @ X.conj().T), context.norm(kept - values)
    return state, 0.0
