"""Values at the output times, which need not be where steps end."""

import bisect
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lindkit.plugin.context import Context
from lindkit.plugin.outputs import Outputs, Supplied
from lindkit.run.outputs.hermite import MIDDLE
from lindkit.run.outputs.interpolation import Interpolation
from lindkit.run.outputs.observables import Observables, as_series
from lindkit.run.outputs.presenting import Presenter
from lindkit.run.stepping.controllers import Accepted, Controller
from lindkit.run.stepping.steps import Node
from lindkit.states.base import State
from lindkit.states.dense import DenseState
from lindkit.states.inputs import Input

# The most that the states which one step supplies may take.
_SUPPLIED_BYTES = 2**18
# An interpolant costs about as much as this many side steps.
_INTERPOLANT_COST = 1.5


class Recorder:
    """Fills in the outputs in the order of the sweep. `states` is a list, a stream to a file, or None."""

    def __init__(
        self, times: np.ndarray, observables: Observables, context: Context, presenter: Presenter, states: Any
    ) -> None:
        self.times: list[float] = times.tolist()
        self._times = times
        self.observables = observables
        self.count = 0  # of the outputs recorded
        self.linear = np.zeros((len(times), len(observables.linear)), dtype=complex)
        self.top = np.zeros(len(observables.top or ()))  # the largest populations so far
        # Times at which only they are wanted, from a stepper that passes them anyway.
        self.probes = np.empty(0)
        self.functions: dict[Any, list[Any]] = {name: [] for name in observables.functions}
        self.ranks = np.zeros(len(times), dtype=int)
        self.states = states
        self.added_error = 0.0  # how far the worst output's error lies above the sum of the steps' errors
        self.phases: list[complex] = [1]
        self.keeps_trace = False
        self.needs_states = states is not None or bool(observables.functions)
        self._context = context
        self.wants_values = self.needs_states or bool(observables.width)
        self.presenter = presenter

    def passed(self, t: float) -> int:
        """The number of outputs still to be recorded up to t."""
        return max(bisect.bisect_right(self.times, t) - self.count, 0)

    def waiting(self, t: float) -> int:
        """The same, counting one that differs from t by rounding alone."""
        return self.passed(t + 2 * math.ulp(t))

    def upcoming(self, skipped: int, most: int) -> np.ndarray:
        """Up to `most` of the output times after the next `skipped`; only their last, where no values are wanted."""
        first = min(self.count + skipped, len(self.times) - 1)
        times = self._times[first : first + max(most, 1)]
        return times if self.wants_values else times[-1:]

    def states_at_once(self, size: int) -> int:
        """How many outputs one step may pass, if a state takes `size` bytes."""
        return _SUPPLIED_BYTES // size if self.needs_states else len(self.times)

    def pending_before(self, t: float) -> int:
        return max(bisect.bisect_left(self.times, t - 2 * math.ulp(t)) - self.count, 0)

    def horizon(self, passing: bool, node: Node) -> float:
        """The time that a step from `node` must not go beyond, if it can be `passing` outputs or if not."""
        if not self.needs_states and (passing or not self.wants_values):
            return math.inf
        place = self.count + passing * self.states_at_once(16 * self._context.dimension * node.parts[0].rank)
        return self.times[place] if place < len(self.times) else math.inf

    def offer(self, start: float, end: float, tol: float) -> Outputs:
        """The outputs before `end`, or else the probes, for a stepper to supply."""
        linear = list(self.observables.linear.values())
        count = self.pending_before(end) if self.wants_values else 0
        times = self._times[self.count : self.count + count] if count else self.probes_between(start, end)
        keeps_states = self.needs_states and count > 0
        tol = (
            tol if count else max(tol, self.presenter.tol)
        )  # a probe is no result, and must not shorten steps
        return Outputs(
            times, tol, Supplied(self._context.lindbladian, linear, keeps_states, self.observables.top)
        )

    def probes_between(self, start: float, end: float) -> np.ndarray:
        return self.probes[self.probes.searchsorted(start, "right") : self.probes.searchsorted(end)]

    def watch(self, values: np.ndarray) -> None:
        """The top levels' populations in rows of values, whether or not those are outputs."""
        if len(values):
            self.top = np.maximum(self.top, values[:, len(self.observables.linear) :].real.max(axis=0))

    def record(self, node: Node, added: float = 0.0) -> None:
        """The outputs that fall on `node`."""
        self.added_error = max(self.added_error, added)
        for _ in range(self.waiting(node.t)):
            states, change = [], 0.0
            if self.needs_states:
                state, change = self.presenter.state(self.phases, node.parts)
                states = [state]
            self.write(self.observables.values(self.phases, node.parts)[None], node, states, added + change)

    def fill(self, step: Accepted, controller: Controller, step_error: float) -> None:
        """The outputs in a step."""
        self.added_error = max(self.added_error - step_error, 0.0)  # earlier outputs do not have this error
        first, last = step.nodes[0], step.nodes[-1]
        supplied = [each.supplied for each in step.outputs if each.supplied]
        if top := self.observables.top:
            self.top = np.max(
                [self.top, *(top.of(node.parts[0].populations()) for node in step.nodes[1:])], axis=0
            )
        if supplied and self.pending_before(last.t):
            self._take(supplied, last)
        elif supplied and top:
            self.watch(supplied[0].table())
        if not self.pending_before(last.t):
            self.record(last)
            return
        room, interpolation = controller.room_for_outputs(last.t - first.t), None
        if step.path and room is not None and not self.needs_states:
            interpolation = Interpolation(self.observables, self.phases, step.path, room, self._context)
        self._fill(step.nodes, controller, interpolation, room is not None, 0.0)

    def _take(self, supplied: Sequence[Supplied], last: Node) -> None:
        values, states, errors = zip(
            *((each.table(), each.states, each.error) for each in supplied), strict=True
        )
        count, added = min(self.pending_before(last.t), *map(len, values)), sum(errors)
        if not self.needs_states:
            self.added_error = max(self.added_error, added)
            self.write(np.tensordot(self.phases, [own[:count] for own in values], 1), last)
            return
        first = self.count
        for index in range(count):
            parts = [
                part.with_matrix(own[index]) if isinstance(part, DenseState) else part.with_factor(own[index])
                for part, own in zip(last.parts, states, strict=True)
            ]
            self.record(Node(self.times[first + index], self._with_trace_of(parts, last)), added)

    def _with_trace_of(self, parts: list[Any], node: Node) -> list[Any]:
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
        if inner and not self.wants_values:
            self.write(np.empty((inner, 0)), last)
        elif interpolation and interpolation.pays(
            last.t - first.t, (inner + len(nodes) - 3) / _INTERPOLANT_COST
        ):
            if len(nodes) == 2:
                middle, error = controller.side_step(first, (1 - MIDDLE) * first.t + MIDDLE * last.t)
                nodes, added = [first, middle, last], added + error
            if found := interpolation.through(nodes, self._times[self.count : self.count + inner], added):
                self.added_error = max(self.added_error, found[1])
                self.write(found[0], last)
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

    def write(self, values: np.ndarray, node: Node, states: Sequence[State] = (), added: float = 0.0) -> None:
        """The next outputs: the linear observables' values and, where they are needed, the states.

        `node` tells the rank, and `added` is the error of these outputs beyond that of the steps.
        """
        rows = slice(self.count, self.count + len(values))
        self.linear[rows], self.ranks[rows] = (
            values[:, : self.linear.shape[1]],
            self.presenter.rank(node.parts),
        )
        self.watch(values)
        self.added_error = max(self.added_error, added)
        if not self.observables.functions:
            if self.states is not None:
                self.states.extend(states)
            self.count = rows.stop
            return
        for t, state in zip(self.times[rows], states, strict=True):
            found = self.observables.called(self._context.equation.model_time(t), state)
            for series, value in zip(self.functions.values(), found, strict=True):
                series.append(value)
            if self.states is not None:
                self.states.append(state)
            self.count += 1

    def expect(self, start: Input, error: float) -> dict[Any, np.ndarray]:
        """Each observable's values so far, in the order of the sweep."""
        series = self.observables.series(
            self.linear[: self.count], start.size, start.is_hermitian, start.is_positive, error
        )
        series |= {name: as_series(values) for name, values in self.functions.items()}
        return {name: series[name] for name in self.observables.names}
