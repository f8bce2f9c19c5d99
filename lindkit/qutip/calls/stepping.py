"""`step`: one state carried from call to call, without the set-up of a run for each."""

import bisect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import qutip

from lindkit.model.coefficients import Vectorised
from lindkit.model.operators import SMALL, matrix_of
from lindkit.model.statement import Jump, Model
from lindkit.qutip import keywords as translate
from lindkit.qutip.calls.evolution import evolved
from lindkit.qutip.frames import Maker, space_of
from lindkit.qutip.marching import Marcher, density_matrix, may_march
from lindkit.qutip.system import System, settled
from lindkit.run.settings import Settings

_LARGEST_MIXED = 64  # above it, a run's set-up no longer shows, and a run may keep a low rank
# One scan serves this many steps at most, and reaches this many times as far as the steps have come.
_MOST_STEPS_AHEAD, _GROWTH = 512, 128
# A step with new arguments is probed as finely as this many probes would the whole walk, and at least this often.
_PROBES, _FEWEST_PROBES = 256, 4
_FITTED_STEPS = 16  # after a change, since another is likely, and a scan costs as much as these
_MOST_AHEAD_ENTRIES = 2**14  # of the states that are worked out before they are asked for
_FORESIGHT = 6  # steps that are worked out ahead, for each even one so far
_SAME_TIME = 32  # roundings, by which a foreseen time of an even grid may miss the script's own


class Walk:
    """A small system is scanned ahead of its steps, and marched ahead of them while they are even.

    A script may change what its functions return between steps, so each step checks one value against the scan's.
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
        self._is_stacked = state.isoperket
        self._made = Maker(space_of(state) if of_kets or state.isoperket else system.space)
        self._first = self._t = self._since = self._even_since = t
        self._state, self._even_steps, self._step = state, 0, 0.0
        self._rows: np.ndarray | None = None
        self._marcher: Marcher | None = None
        self._adjustable: _Adjustable | None = None
        self._fits_left = 0
        self._forget()

    def note_change(self) -> None:
        """Of the arguments, or of what the functions return."""
        if not self._system.is_constant:
            self._fits_left, self._marcher = _FITTED_STEPS, None
            self._forget()

    def _forget(self) -> None:
        self._since, self._until = self._t, -math.inf
        self._witnesses: list[float] = []
        self._ahead: list[tuple[float, np.ndarray, qutip.Qobj]] = []  # the next is last

    def to(self, t: float) -> qutip.Qobj:
        if self._witnesses and t <= self._until and self._has_changed():
            self.note_change()
        if not (self._ahead and abs(self._ahead[-1][0] - t) <= _SAME_TIME * math.ulp(t)):
            self._ahead = self._marched(t) if self._marches and self._t < t < math.inf else []
        if self._ahead:
            self._t, self._rows, self._state = self._ahead.pop()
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

    def _marched(self, t: float) -> list[tuple[float, np.ndarray, qutip.Qobj]]:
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
        arrays = arrays.swapaxes(1, 2).reshape(len(times), -1, 1) if self._is_stacked else arrays
        is_hermitian = len(self._rows) == 1 and not (self._of_kets or self._is_stacked)
        states = self._made.each(np.ascontiguousarray(arrays), is_hermitian or None)
        return list(zip(times.tolist(), vectors, states, strict=True))[::-1]

    def _has_changed(self) -> bool:
        i = min(bisect.bisect_right(self._witnesses, self._t), len(self._witnesses) - 1)
        return self._signs_at(self._witnesses[i]) != self._signs[i]

    def _signs_at(self, t: float) -> list[Any]:
        return [each.sign_at(t) for each in self._changing]

    def _prepared(self, t: float) -> Marcher:
        if self._marcher and t <= self._until:
            return self._marcher
        h, self._fits_left = t - self._t, self._fits_left - 1
        if (
            self._fits_left >= 0
            and self._system.is_listed
            and self._t > self._first
            and self._settings.are_plain
        ):
            self._adjustable = self._adjustable or _Adjustable(self._given, self._settings, self._of_kets)
            probes = max(_PROBES * h / (t - self._first), _FEWEST_PROBES)
            if self._adjustable.refreshed().fit(self._t, t, 2 ** math.ceil(math.log2(probes))):
                return self._adjustable.marcher
        if (count := min(int(_GROWTH * (self._t - self._since) / h), _MOST_STEPS_AHEAD)) > 1:
            try:
                return self._scanned(self._t + count * h, count)
            except Exception:  # a function need have no value, or no valid one, beyond the times asked for
                self._since, self._marcher = t, None
        return self._scanned(t, 1)

    def _scanned(self, stop: float, count: int) -> Marcher:
        if self._marcher and self._system.is_listed:
            self._marcher.scan(self._t, stop)
        else:
            system = self._system if self._system.is_constant else self._read(np.array([self._t, stop]))
            self._changing = [each for each in system.operators if not each.is_constant]
            self._marcher = settled(
                lambda: Marcher(system.model(self._settings.tol), self._settings, self._of_kets).scan(
                    self._t, stop
                )
            )
        middles = self._t + (np.arange(count) + 0.5) * (stop - self._t) / count
        witnesses = middles.tolist() if self._changing else []
        self._signs = [self._signs_at(t) for t in witnesses]
        self._witnesses, self._until = witnesses, self._marcher.until
        return self._marcher


class _Current(Vectorised):
    """Whichever coefficient now stands in one place of a `QobjEvo`."""

    coefficient: Any

    def __call__(self, t: Any) -> Any:
        times = np.asarray(t)
        return np.array(list(map(self.coefficient, times.ravel().tolist()))).reshape(times.shape)


class _Adjustable:
    """The operators compiled once, for a script that gives new arguments at every step."""

    def __init__(self, given: list[Any], settings: Settings, of_kets: bool) -> None:
        self._evos = [each for each in given if isinstance(each, qutip.QobjEvo)]
        self._places: list[_Current] = []
        H, *jumps = (
            self._terms(each.to_list() if isinstance(each, qutip.QobjEvo) else [each]) for each in given
        )
        self.marcher = Marcher(Model(H, [Jump(terms) for terms in jumps]), settings, of_kets)

    def _terms(self, parts: list[Any]) -> list[Any]:
        terms: list[Any] = []
        for part in parts:
            if isinstance(part, qutip.Qobj):
                terms.append(matrix_of(part))
            else:
                self._places.append(_Current())
                terms.append((matrix_of(part[0]), self._places[-1]))
        return terms

    def refreshed(self) -> Marcher:
        parts = [part for evo in self._evos for part in evo.to_list() if not isinstance(part, qutip.Qobj)]
        for place, (_, coefficient) in zip(self._places, parts, strict=True):
            place.coefficient = coefficient
        return self.marcher
