"""`step`: one state carried from call to call, without the set-up of a run for each."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import qutip

from lindkit.equation.scan.probes import PROBES
from lindkit.model.operators import SMALL, matrix_of
from lindkit.model.statement import Jump, Model
from lindkit.qutip import keywords as translate
from lindkit.qutip.calls.evolution import evolved
from lindkit.qutip.coefficients import summands
from lindkit.qutip.frames import Maker, space_of
from lindkit.qutip.marching import Marcher, density_matrix, may_march
from lindkit.qutip.system import System, settled
from lindkit.run.direct.arrays import start_of
from lindkit.run.outputs.presenting import CLIPPING_SHARE
from lindkit.run.settings import Settings
from lindkit.states.positivity import make_positive

_LARGEST_MIXED = 64  # above it, a run's set-up no longer shows, and a run may keep a low rank
# One scan serves this many steps at most, and reaches this many times as far as the steps have come since a change.
_MOST_STEPS_AHEAD, _GROWTH = 512, 128
_GROWTH_AFTER_CHANGE = 4  # since another is likely
# After the first step, a function that cannot be read is probed as finely as this many probes would the whole walk.
_PROBES = 256
_MOST_AHEAD_ENTRIES = 2**13  # of the states that are worked out before they are asked for
_FORESIGHT = 6  # steps that are worked out ahead, for each even one so far
_SAME_TIME = 32  # roundings, by which a foreseen time of an even grid may miss the script's own


class Walk:
    """A small system is scanned ahead of its steps, and marched ahead of them while they are even.

    A script may change its functions between steps. So each step records them again, and what was worked out ahead
    stands only if the expressions are the same. A function that cannot be recorded is never read ahead.
    """

    def __init__(
        self,
        read: Callable[[np.ndarray], System],
        given: list[Any],
        state: qutip.Qobj,
        t: float,
        options: dict[str, Any],
        of_kets: bool,
    ) -> None:
        """given: H and the c_ops, which `read` reads, and in which the solver changes the arguments."""
        self._read, self._given, self._of_kets = read, given, of_kets
        self._options = options | {"store_states": False, "store_final_state": True, "progress_bar": ""}
        self._system = system = read(np.array([t]))
        self._settings = Settings.of(translate.settings(options, system.size))
        self._marches = system.size <= (SMALL if of_kets else _LARGEST_MIXED) and may_march(options)
        self._marches &= not state.issuper
        self._returns_operators = any(each.is_function for each in system.operators)
        self._is_driven, self._is_stacked = not system.is_constant, state.isoperket
        self._gives_matrices = not (of_kets or state.isoperket)
        self._trace = _trace_if_positive(state) if self._marches and not of_kets else None
        self._made = Maker(space_of(state) if of_kets or state.isoperket else system.space)
        self._first = self._t = self._since = self._even_since = t
        self._state, self._even_steps, self._step = state, 0, 0.0
        self._rows: np.ndarray | None = None
        self._marcher: Marcher | None = None
        self._growth = _GROWTH
        self._forget()

    def note_change(self) -> None:
        """Of the arguments, or of what the functions do."""
        if self._is_driven:
            self._growth = _GROWTH_AFTER_CHANGE
            self._forget()

    def _forget(self) -> None:
        self._since, self._until = self._t, -math.inf
        self._ahead: list[
            tuple[float, np.ndarray, np.ndarray]
        ] = []  # times, rows and states; the next is last

    def to(self, t: float) -> qutip.Qobj:
        marcher = self._marcher if self._is_driven and self._until > -math.inf else None
        if marcher and (self._returns_operators or not marcher.is_current()):
            self.note_change()
        if not (self._ahead and abs(self._ahead[-1][0] - t) <= _SAME_TIME * math.ulp(t)):
            self._ahead = self._marched(t) if self._marches and self._t < t < math.inf else []
        if self._ahead:
            self._t, self._rows, array = self._ahead.pop()
            self._state = self._made(array, (len(self._rows) == 1 and self._gives_matrices) or None)
            self._even_steps += 1
        else:
            self._run_to(t)
        return self._state

    def _run_to(self, t: float) -> None:
        is_still = abs(t - self._t) <= _SAME_TIME * math.ulp(t)
        times = np.array([t if is_still else self._t, t])
        self._state = evolved(
            self._read(times), self._state, times, None, self._options, self._of_kets
        ).final_state
        self._t, self._rows, self._step = t, None, 0.0
        self._forget()

    def _marched(self, t: float) -> list[tuple[float, np.ndarray, np.ndarray]]:
        h, marcher = t - self._t, self._prepared(t)
        if self._rows is None:
            self._rows = marcher.rows(self._state.full() if self._of_kets else density_matrix(self._state))
        if abs(h - self._step) > _SAME_TIME * math.ulp(t):
            self._even_since, self._even_steps = self._t, 0
        self._step = h = (t - self._even_since) / (self._even_steps + 1)  # the mean has less rounding
        # Few at first, since the work is in vain if the steps change.
        count = min(_FORESIGHT * self._even_steps, _MOST_AHEAD_ENTRIES // self._rows.size, _MOST_STEPS_AHEAD)
        times = t + h * np.arange(count + 1)
        times = times[: times.searchsorted(marcher.until, "right")]
        vectors = marcher.through(self._rows, self._t, times)
        if vectors is None:
            return []
        arrays = marcher.matrices(vectors)
        if self._trace == 1:
            make_positive(arrays, CLIPPING_SHARE * self._settings.tol)
        elif self._trace:
            make_positive(arrays := arrays / self._trace, CLIPPING_SHARE * self._settings.tol)
            arrays *= self._trace
        arrays = arrays.swapaxes(1, 2).reshape(len(times), -1, 1) if self._is_stacked else arrays
        return list(zip(times.tolist(), vectors, arrays, strict=True))[::-1]

    def _prepared(self, t: float) -> Marcher:
        if self._marcher and t <= self._until:
            return self._marcher
        h = t - self._t
        if (count := min(int(self._growth * (self._t - self._since) / h), _MOST_STEPS_AHEAD)) > 1:
            try:
                return self._scanned(self._t + count * h, PROBES, is_short=False)
            except Exception:  # a function need have no value, or no valid one, beyond the times asked for
                self._since = t
        share = h / max(abs(t - self._first), h)
        probes = PROBES if self._t == self._first else 1 << int(_PROBES * share).bit_length()
        return self._scanned(t, probes, is_short=True)

    def _scanned(self, stop: float, probes: int, is_short: bool) -> Marcher:
        span, settings = (self._t, stop, probes, is_short), self._settings
        if self._system.is_listed:
            self._marcher = self._marcher or Marcher(_with_places(self._given), settings, self._of_kets)
            functions = _functions(self._given)
            self._marcher.read(lambda place: functions[place.index])
            self._marcher.scan(*span)
        else:
            system = self._read(np.array([self._t, stop])) if self._is_driven else self._system
            self._marcher = settled(
                lambda: Marcher(system.model(settings.tol), settings, self._of_kets).scan(*span)
            )
        self._until = self._marcher.until
        return self._marcher


def _trace_if_positive(state: qutip.Qobj) -> float | None:
    rho = density_matrix(state)
    trace = float(rho.trace().real)
    if state.isket:
        return trace if trace < math.inf else None
    start = start_of(rho / trace, len(rho), backward=False) if 0 < np.abs(rho).max() <= 2 * trace else None
    return trace if start and start.is_positive else None


@dataclass(frozen=True)
class _Place:
    """Holds a coefficient's place in a model, so that the operators are compiled once for any arguments."""

    index: int  # among the `_functions`

    def __call__(self, t: float) -> NoReturn:
        raise TypeError("a place has no value; the marcher reads the function that stands in it")


def _parts(given: Any) -> list[Any]:
    return given.to_list() if isinstance(given, qutip.QobjEvo) else [given]


def _functions(given: list[Any]) -> list[Any]:
    parts = [part for each in given for part in _parts(each) if not isinstance(part, qutip.Qobj)]
    return [function for _, coefficient in parts for function in summands(coefficient)]


def _with_places(given: list[Any]) -> Model:
    numbers = itertools.count()

    def terms(part: Any) -> list[Any]:
        if isinstance(part, qutip.Qobj):
            return [matrix_of(part)]
        return [(matrix_of(part[0]), _Place(next(numbers))) for _ in summands(part[1])]

    H, *jumps = ([term for part in _parts(each) for term in terms(part)] for each in given)
    return Model(H, [Jump(each) for each in jumps])
