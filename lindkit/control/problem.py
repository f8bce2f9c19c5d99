"""What is to be maximised, and its gradient."""

import math
import numbers
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike

from lindkit import memory, workers
from lindkit.coefficients import Pulse
from lindkit.control.controls import Control, RateControl
from lindkit.control.gates import GateTargets
from lindkit.control.gradient import Quadrature, overlap
from lindkit.control.integrand import Integrand
from lindkit.control.tape import Tape
from lindkit.errors import AccuracyWarning, InputError
from lindkit.model import Model
from lindkit.operators import check_dims
from lindkit.run.loop import Run
from lindkit.run.report import inaccuracy
from lindkit.run.settings import Keywords, Settings, checked_integer
from lindkit.states.inputs import Input


class Request(NamedTuple):
    """The work for one target."""

    target: int
    u: np.ndarray
    settings: Settings
    budget: float | None  # of the tape; None asks for the value alone


class Answer(NamedTuple):
    value: float
    gradient: np.ndarray | float
    warning: str | None


class ControlProblem:
    """Maximise the mean of Tr(Qρ(T)) over the targets, less (penalty/2) ∫ Σ u² dt.

    model: the drift, which may depend on time.
    controls: `Control`s and `RateControl`s, each constant on every one of `slices` equal parts of `duration`.
    targets: pairs of an initial state and a terminal Q: a ket, a state or any Hermitian observable.
    """

    def __init__(
        self,
        model: Model,
        controls: Sequence[Control | RateControl],
        targets: Sequence[tuple[Any, Any]],
        duration: float,
        slices: int,
        penalty: float = 0.0,
        *,
        start: float = 0.0,
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"model must be a lindkit.Model; got {type(model).__name__}")
        number: Any
        for name, number, least in (
            ("duration", duration, 1e-300),
            ("penalty", penalty, 0),
            ("start", start, -1e300),
        ):
            if not isinstance(number, numbers.Real) or not least <= float(number) < math.inf:
                needed = {"duration": "positive", "penalty": "not negative", "start": "real"}[name]
                raise InputError(f"{name} must be a finite number that is {needed}; got {number!r}")
        self.drift, self.controls = model, _checked_controls(controls, model)
        self.duration, self.slices, self.penalty = (
            float(duration),
            checked_integer(slices, "slices", 1),
            float(penalty),
        )
        #: The edges of the slices.
        self.times = np.linspace(start, start + self.duration, self.slices + 1)
        self.names = [str(control.name or f"u{c}") for c, control in enumerate(self.controls)]
        if len({"t", *self.names}) <= len(self.names):
            raise InputError(f"controls need different names, none of them 't'; got {self.names}")
        self.shape = (len(self.controls), self.slices)
        #: The lowest and highest value of each entry of `u.ravel()`, as SciPy takes them.
        self.bounds = np.repeat([control.bounds for control in self.controls], self.slices, axis=0)
        self._targets = _checked_targets(targets, model)
        self._is_gate = isinstance(targets, GateTargets)
        self._integrand = Integrand(self.controls)
        self._placeholders = self._pulses(np.zeros(self.shape))
        self._template = self._model_with(self._placeholders)

    def __repr__(self) -> str:
        return (
            f"ControlProblem(dimension={self.drift.dimension}, controls={self.names}, "
            f"{len(self._targets)} targets, duration={self.duration:g}, slices={self.slices})"
        )

    def _checked(self, u: ArrayLike) -> np.ndarray:
        values = np.asarray(u)
        if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
            raise InputError("u must hold real, finite numbers")
        if values.shape not in (self.shape, (math.prod(self.shape),)):
            raise InputError(f"u must have the shape (controls, slices) = {self.shape}; got {values.shape}")
        values = values.astype(float).reshape(self.shape)
        for name, control, row in zip(self.names, self.controls, values, strict=True):
            if isinstance(control, RateControl) and row.min() < 0:
                raise InputError(
                    f"u must not be negative for the rate {name!r}; got {row.min():g} in slice {row.argmin()}"
                )
        return values

    def _pulses(self, u: np.ndarray) -> list[Pulse]:
        return [Pulse(self.times[:-1], row) for row in u]

    def _model_with(self, pulses: list[Pulse]) -> Model:
        terms = [
            (isinstance(c, RateControl), (c.operator, p)) for c, p in zip(self.controls, pulses, strict=True)
        ]
        hamiltonian, jumps = ([term for is_rate, term in terms if is_rate == kind] for kind in (False, True))
        return self.drift._joined(Model(hamiltonian, jumps))

    def model(self, u: ArrayLike) -> Model:
        """The drift with these controls in it, for `lindkit.forward`."""
        return self._model_with(self._pulses(self._checked(u)))

    def value(self, u: ArrayLike, *, client: Any = None, **settings: Unpack[Keywords]) -> float:
        """The value alone, from one forward run for each target."""
        with self._evaluating(None, client) as evaluator:
            return evaluator(self._checked(u), self._settings(settings), None)[0]

    def value_and_gradient(
        self,
        u: ArrayLike,
        *,
        memory_budget: float | None = None,
        client: Any = None,
        **settings: Unpack[Keywords],
    ) -> tuple[float, np.ndarray]:
        """The value, and its derivative by each entry of u. A flat u gets a flat gradient.

        memory_budget: bytes for the forward states. Those that do not fit are computed again.
        client: a Dask client, on whose workers the targets run.
        """
        checked = self._settings(settings)
        with self._evaluating(None, client) as evaluator:
            value, gradient = evaluator(self._checked(u), checked, tape_budget(memory_budget, checked))
        return value, gradient.reshape(np.shape(u))

    def _settings(self, keywords: Mapping[str, Any]) -> Settings:
        settings = Settings.of(keywords)
        if settings.store_states:
            raise InputError("store_states has no use in control; run lindkit.forward on problem.model(u)")
        return settings

    def _penalty(self, u: np.ndarray) -> float:
        return self.penalty / 2 * self.duration / self.slices * float((u**2).sum())

    @contextmanager
    def _evaluating(self, count: int | None, client: Any) -> Iterator[Any]:
        """A function of u, the settings and the tape's budget, which gives the value and the gradient."""

        def evaluate(u: np.ndarray, settings: Settings, budget: float | None) -> tuple[float, np.ndarray]:
            found = {}
            for index, outcome in run([Request(k, u, settings, budget) for k in range(len(self._targets))]):
                if isinstance(outcome, Exception):
                    raise outcome
                found[index] = outcome
            answers = [found[index] for index in sorted(found)]  # the sum must not depend on who was first
            for warning in [answer.warning for answer in answers if answer.warning][:1]:
                warnings.warn(warning, AccuracyWarning, stacklevel=3)
            value = sum(answer.value for answer in answers) / len(answers) - self._penalty(u)
            gradient = sum(answer.gradient for answer in answers) / len(answers)
            return value, gradient - self.penalty * self.duration / self.slices * u

        with workers.mapping(self._answer, count, client) as run:
            yield evaluate

    def _answer(self, request: Request) -> Answer:
        initial, terminal = self._targets[request.target]
        model = self._template._standing_in(
            dict(zip(self._placeholders, self._pulses(request.u), strict=True))
        )
        settings = replace(request.settings, breakpoints=np.append(request.settings.breakpoints, self.times))
        ends, scale = self.times[[0, -1]], initial.scale * terminal.scale
        forward = Run(model, initial, ends, settings)
        if request.budget is None:
            while not forward.done:
                forward.advance()
            value = overlap(terminal, forward.recorder.phases, forward.node)
            return Answer(scale * value, 0.0, inaccuracy(forward, forward.account.spent))
        adjoint = Run(
            model, terminal, ends, settings, backward=True
        )  # first, in case Q is too wide for memory
        tape = Tape(forward, request.budget)
        value, warning = (
            overlap(terminal, tape.final_signs, tape.final),
            inaccuracy(forward, forward.account.spent),
        )
        gradient = Quadrature(tape, forward, adjoint, self._integrand).over_slices(self.times.tolist())
        return Answer(scale * value, scale * gradient, warning or inaccuracy(adjoint, adjoint.account.spent))


def tape_budget(given: Any, settings: Settings) -> float:
    if given is None:
        return settings.memory_limit / 2 if settings.memory_limit else memory.available_bytes() / 4
    if not isinstance(given, numbers.Real) or not float(given) > 0:
        raise InputError(f"memory_budget must be a positive number of bytes; got {given!r}")
    return float(given)


def _checked_controls(controls: Any, model: Model) -> list[Control | RateControl]:
    listed = list(controls) if isinstance(controls, list | tuple) else [controls]
    if not listed:
        raise InputError("controls must hold at least one Control or RateControl; got none")
    for c, control in enumerate(listed):
        if not isinstance(control, Control | RateControl):
            raise InputError(
                f"controls[{c}] must be a lindkit.Control or RateControl; got {type(control).__name__}"
            )
        if control.operator.shape[0] != model.dimension:
            raise InputError(
                f"controls[{c}] must have the model's dimension {model.dimension}; got shape {control.operator.shape}"
            )
        check_dims(control._dims, model.dims, f"controls[{c}]")
    return listed


def _checked_targets(targets: Any, model: Model) -> list[tuple[Input, Input]]:
    pairs = list(targets) if isinstance(targets, list | tuple) else []
    if not pairs or not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise InputError(
            "targets must be a list of (initial state, terminal observable) pairs, with at least one"
        )

    def hermitian(value: Any, label: str, backward: bool) -> Input:
        state = Input(value, label, model.dimension, model.dims, backward)
        if not state.is_hermitian:
            raise InputError(f"{label} must be Hermitian, so that the value is real")
        return state

    return [
        (
            hermitian(rho, f"targets[{k}]'s initial state", False),
            hermitian(Q, f"targets[{k}]'s observable", True),
        )
        for k, (rho, Q) in enumerate(pairs)
    ]
