"""The one loop that serves both directions."""

import copy
import functools
import math
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any

from lindkit.equation.view import Equation
from lindkit.machine import threads
from lindkit.model.definition import Definition
from lindkit.model.statement import Model, definition_of
from lindkit.plugin.context import Context
from lindkit.plugin.interfaces import Profile, estimates_own_error
from lindkit.run.course import Course
from lindkit.run.outputs.observables import Observables
from lindkit.run.outputs.recorder import Recorder
from lindkit.run.selection import Choice, Selection
from lindkit.run.settings import Settings, checked_times
from lindkit.run.stepping.controllers import Accepted, Account, Controller, Doubling, FixedGrid, OwnEstimate
from lindkit.run.stepping.steps import Demand, Node, Stepping
from lindkit.states.combination import as_dense
from lindkit.states.inputs import Input

# Of `tol`, what truncating the input may cost, and making an output positive again.
_INPUT_SHARE = 0.02
_CLIPPING_SHARE = 0.2
# From this dimension on, products of dense matrices gain from BLAS's own threads.
_THREADED_BLAS = 200


@dataclass
class History:
    """What has run, in plain data for a checkpoint."""

    # The components, and the time at which they took over.
    stages: list[dict[str, Any]] = field(default_factory=list)
    # By the components' estimates: a clock would make choices differ between runs.
    estimated_seconds: float = 0.0
    seconds: float = 0.0


class Run:
    """One sweep, a step at a time. Its time is the model's forward, and the model's negated backward."""

    def __init__(
        self,
        model: Model | Definition,
        state: Any,
        times: Any,
        settings: Settings,
        *,
        backward: bool = False,
        observables: Any = None,
    ) -> None:
        began = time.perf_counter()
        model = model if isinstance(model, Definition) else definition_of(model)
        self.model, self.settings, self.times = model, settings, checked_times(times)
        self.selection = Selection(settings)
        self.account, self.history = Account(), History()
        with self.threads_throughout():
            self.equation = Equation(model, backward)
            label = "the terminal state" if backward else "the initial state"
            self.input = (
                state
                if isinstance(state, Input)
                else Input(state, label, model.dimension, model.dims, backward)
            )
            outputs = self.equation.model_time(self.times[::-1] if backward else self.times)
            self.course = Course(self.equation, outputs, settings)
        self.account.spent = self.course.fit_error
        self.context = Context(self.equation, settings.seed, settings.max_rank, settings.memory_limit)
        keeps_trace = self.input.is_positive and self.equation.keeps_trace
        self.stepping = Stepping(
            self.context, self.course, settings, self.input.trace() if keeps_trace else None
        )
        store: list[Any] | None = [] if settings.store_states else None
        watched = Observables(observables, model.dimension, self.input.dims)
        self.recorder = Recorder(outputs, watched, self.context, self.input.scale, store)
        self.recorder.keeps_trace = keeps_trace
        self._begin()
        self.history.seconds += time.perf_counter() - began

    def _begin(self) -> None:
        course, settings = self.course, self.settings
        delta = _INPUT_SHARE * (settings.tol if settings.compress_tol is None else settings.compress_tol)
        rank = min(self.input.rank(delta), settings.max_rank or self.equation.dimension)
        # A low guess, since a run can move from factors to a dense state but not back.
        guess = (4 + min(course.decay * course.duration, 40)) * max(1e-3 / settings.tol, 1) ** (1 / 8)
        guess = max(guess, sum(max(stretch.degree / 4, 1) for stretch in course.stretches))
        step = course.duration / (settings.steps or guess)
        self.use(self.selection.first(self._profile(course.start, course.stop, step, rank)))
        probing = self._profile(course.start, course.stop, step, 1)
        self.stepping.spare_expm = functools.cache(functools.partial(self.selection.exponential, probing))
        parts: list[Any]
        if self.choice.stepper.state == "dense":
            self.recorder.phases, parts = self.input.dense()
        else:
            self.recorder.phases, parts, self.account.dropped = self.input.factored(delta)
            self.account.spent += self.stepping.loss_factor * self.account.dropped
            if self.stepping.trace is not None:
                parts = [parts[0].scaled(self.stepping.trace / parts[0].trace())]
        self.node = Node(course.start, parts)
        self._note_stage()

    def _equip(self, choice: Choice) -> None:
        self.choice, self.stepping.stepper = choice, choice.stepper
        self.context.expm, self.context.compressor = choice.expm, choice.compress

    def use(self, choice: Choice) -> None:
        self._equip(choice)
        self.recorder.clips = (
            self.selection.is_automatic and self.input.is_positive and not choice.stepper.positive
        )
        kind: type[Controller] = OwnEstimate if estimates_own_error(choice.stepper) else Doubling
        if self.settings.steps is not None:
            kind = FixedGrid
        tol = self.settings.tol * (1 - _CLIPPING_SHARE * self.recorder.clips)
        self.controller = kind(self.stepping, self.course, self.settings, self.account, tol)
        if choice.stepper.passes_outputs and choice.stepper.state == "dense":
            self.controller.offer = self.recorder.offer

    def _note_stage(self) -> None:
        self.history.stages.append({"t": self.equation.model_time(self.node.t), **self.choice.names()})

    def _profile(self, start: float, stop: float, step: float, rank: int) -> Profile:
        course, equation = self.course, self.equation
        first, last = course.index_at(start), course.index_at(math.nextafter(stop, -math.inf))
        return Profile(
            dimension=equation.dimension,
            rank=rank,
            nonzeros=equation.drift.nonzeros,
            jumps=equation.jumps.count,
            jump_nonzeros=equation.jumps.nonzeros,
            frequency=course.frequency,
            decay=course.decay,
            tol=self.settings.tol,
            duration=stop - start,
            step=step,
            fixed_steps=self.settings.steps is not None,
            stops=max(last - first, 0) + 1,
            outputs=self.recorder.pending_before(stop) if self.recorder.needs_states else 0,
            time_dependent=course.time_dependent if last > first else bool(course.stretches[first].degree),
        )

    @property
    def done(self) -> bool:
        return self.recorder.count == len(self.times) and self.node.t >= self.course.stop

    @property
    def fraction(self) -> float:
        return 1.0 if self.node.t >= self.course.stop else 1 - self.course.share(self.node.t, 0)[1]

    @contextmanager
    def threads_throughout(self) -> Iterator[None]:
        """What holds for the whole run. Entered round many steps, it spares each the switching."""
        self._is_serial = self.model.dimension < _THREADED_BLAS
        try:
            with threads.serial_blas() if self._is_serial else nullcontext():
                yield
        finally:
            self._is_serial = False

    def blas_threads(self) -> AbstractContextManager[None]:
        if self._is_serial:
            return nullcontext()
        dense = (
            self.choice.stepper.state == "dense"
            or self.equation.drift.is_dense
            or self.equation.jumps.is_dense
        )
        return nullcontext() if dense and self.equation.dimension >= _THREADED_BLAS else threads.serial_blas()

    def advance(self) -> list[Node]:
        """Take one step and record its outputs. Returns its nodes from start to end: two, or three."""
        began = time.perf_counter()
        self.recorder.record(self.node)
        if self.node.t >= self.course.stop:
            return [self.node]
        self._reconsider()
        with self.blas_threads():
            spent = self.account.spent
            accepted = self._step()
            self.recorder.fill(accepted, self.controller, self.account.spent - spent)
        self.node = accepted.nodes[-1]
        self.history.seconds += time.perf_counter() - began
        return accepted.nodes

    def side_stepper(self) -> Callable[[Node, float], Node]:
        """Side steps within the last step, for use after the run has moved on."""
        choice, controller = self.choice, copy.copy(self.controller)

        def side_step(node: Node, t: float) -> Node:
            self._equip(choice)
            self.stepping.enter(node.t)
            return controller.side_step(node, t)[0]

        return side_step

    def _step(self) -> Accepted:
        node, recorder = self.node, self.recorder
        self.stepping.enter(node.t)
        stop = self.course.stretch_at(node.t).stop
        if isinstance(self.controller, OwnEstimate):
            # Such a step costs no more than a side step. So it lands on outputs, unless it can supply them.
            stop = min(stop, recorder.horizon(passing=self.controller.offer is not None))
        return self.controller.advance(node, stop)

    def _reconsider(self) -> None:
        """Move to another stepper, and to a dense state, once that is cheaper."""
        node, step = self.node, self.account.h
        if not self.selection.is_automatic or step is None or estimates_own_error(self.choice.stepper):
            return
        rank = sum(part.rank for part in node.parts)
        start, stop, _ = self.course.stretch_at(node.t)
        step = min(step, stop - start)
        here = self._profile(start, stop, step, rank)
        if own := self.selection.offer(self.choice.stepper, here):
            self.history.estimated_seconds += own.cost.seconds * step / (stop - start)
        rest = self._profile(node.t, self.course.stop, step, rank)
        if better := self.selection.better(self.choice, here, rest, self.history.estimated_seconds):
            self.recorder.phases, parts = as_dense(self.recorder.phases, node.parts)
            self.node, self.stepping.demand = Node(node.t, list(parts)), Demand()
            if estimates_own_error(better.stepper):
                self.account.h = None
            self.use(better)
            self._note_stage()
