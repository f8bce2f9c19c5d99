"""A QuTiP problem, read and checked, solved by lindkit."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import qutip

from lindkit.drivers import solve
from lindkit.errors import InputError
from lindkit.files.results.run import Result
from lindkit.model.operators import nonzeros
from lindkit.qutip import keywords as translate
from lindkit.qutip.frames import Frame, Ket, Mixed, Padded, Zero, space_of
from lindkit.qutip.spans import OutsideSpan
from lindkit.qutip.terms import Operator
from lindkit.run.direct import arrays, solving
from lindkit.run.loop import Run
from lindkit.run.report import inaccuracy
from lindkit.run.settings import Settings
from lindkit.states.factored import FactoredState

_MOST_RESTARTS = 400


class Solution(NamedTuple):
    result: Result
    frame: Frame
    gain: float  # of the error, on the way back to QuTiP's state


@dataclass
class Problem:
    hamiltonian: Operator
    jumps: list[Operator]
    state: qutip.Qobj
    times: np.ndarray  # as the user gave them
    descends: bool
    e_ops: dict[Any, Any]
    options: dict[str, Any]
    settings: Settings

    @property
    def is_pure(self) -> bool:
        return bool(self.state.isket and not self.jumps)

    def solved(self) -> Solution:
        space = space_of(self.state) if self.is_pure else self.hamiltonian.space
        frame: Frame = (Ket if self.is_pure else Mixed)(self.state, space)
        if not nonzeros(frame.initial):
            frame = Zero(space)
        result = self._directly(frame)
        if result and (not isinstance(frame, Ket) or isinstance(result.final, FactoredState)):
            return Solution(result, frame, 1.0)
        for _ in range(_MOST_RESTARTS):
            try:
                return self._by_a_run(frame)
            except OutsideSpan:  # the next scan finds what this one asked for already known
                continue
        return self._by_a_run(frame)

    def _directly(self, frame: Frame) -> Result | None:
        given = [operator.array for operator in (self.hamiltonian, *self.jumps) if operator.array is not None]
        if len(given) <= len(self.jumps) or isinstance(frame, Zero):
            return None
        if self.descends or self.options["progress_bar"] or not self.settings.are_plain:
            return None
        constant = arrays.constant(given[0], given[1:], backward=False)
        return constant and solving.solve(
            constant, frame.initial, None, self.times, self.settings, False, self._observables(frame)
        )

    def _by_a_run(self, frame: Frame) -> Solution:
        run, gain = self._run(frame)
        shows_states = self.settings.store_states or self.options["store_final_state"]
        shows_states = shows_states or not all(map(_is_operator, self.e_ops.values()))
        if isinstance(frame, Ket) and shows_states and not run.keeps_phases:
            frame = Padded(self.state, self.hamiltonian.listed_terms, self.times[0])
            run, gain = self._run(frame)
        result = solve(run, bool(self.options["progress_bar"]))
        result.stats.pop("warning", None)
        if warning := inaccuracy(run, gain * result.error_estimate, translate.goal(self.options)):
            result.stats["warning"] = warning
        return Solution(result, frame, gain)

    def _run(self, frame: Frame) -> tuple[Run, float]:
        settings, tol = self.settings, self.settings.tol
        # A closed system's adjoint is its own equation run backward. Its norm may be m times below the trace norm.
        gain = frame.gain * ((2 if self.state.isket else self.hamiltonian.size) if self.descends else 1)
        run = Run(
            frame.model(self.hamiltonian.terms(tol), [jump.terms(tol) for jump in self.jumps]),
            frame.initial,
            self.times[::-1] if self.descends else self.times,
            settings if gain == 1 else replace(settings, tol=tol / gain),
            backward=self.descends,
            observables=self._observables(frame),
            turns=1,
        )
        return run, gain

    def _observables(self, frame: Frame) -> dict[Any, Any]:
        return {key: self._observable(e_op, f"e_ops[{key!r}]", frame) for key, e_op in self.e_ops.items()}

    def _observable(self, e_op: Any, label: str, frame: Frame) -> Any:
        if _is_operator(e_op):
            if not e_op.isoper:
                raise InputError(
                    f"{label} must be an operator; got a {'superoperator' if e_op.issuper else e_op.type}"
                )
            self.hamiltonian.check_space(space_of(e_op), label)
            if isinstance(e_op, qutip.Qobj):
                return frame.observable(e_op)
            return lambda t, state: state.expect(frame.observable(e_op(t)))
        if not callable(e_op):
            raise InputError(
                f"{label} must be a Qobj, a QobjEvo or a function f(t, state); got {type(e_op).__name__}"
            )
        return lambda t, state: e_op(t, frame.qobj(t, state))


def _is_operator(e_op: Any) -> bool:
    return isinstance(e_op, qutip.Qobj | qutip.QobjEvo)
