"""`MESolver` and `SESolver`. They derive from QuTiP's, so that its `Propagator` and its options work with them."""

import time
from functools import cached_property
from typing import Any

import numpy as np
import qutip
from qutip.solver.options import _SolverOptions

from lindkit.errors import InputError, NotLindbladError, SolverError
from lindkit.qutip import keywords as translate
from lindkit.qutip.calls.evolution import check_state, evolved, monotonic
from lindkit.qutip.calls.stepping import Walk
from lindkit.qutip.frames import copied
from lindkit.qutip.refusals import InputTypeError, warn_of_fallback
from lindkit.qutip.results import stats_of
from lindkit.qutip.system import System, listed

_OWN_OPTIONS = dict.fromkeys(sorted(translate.OWN))


class _Options(_SolverOptions):
    """Holds lindkit's own options only while they are set, since QuTiP's solvers refuse those keys."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.drop_unset()

    def drop_unset(self) -> None:
        for name in translate.OWN & self.keys():
            if self[name] is None:
                self.pop(name)

    def __missing__(self, name: str) -> None:
        if name not in translate.OWN:
            raise KeyError(name)


class _Position:
    """Where `step` has got to. QuTiP's classes ask their integrator for that, so this looks like an idle one."""

    _is_set = False

    def __init__(self) -> None:
        self.t, self.state = 0.0, None
        self.integrator_options: dict[str, Any] = {}

    def get_state(self, copy: bool = True) -> tuple[float, Any]:
        return self.t, self.state.data if self.state else None


class _Switched(qutip.solver.solver_base.Solver):
    _of_kets: bool
    _original: Any

    def _set_up(self, H: Any, c_ops: list[Any], options: Any) -> None:
        for label, each in (("H", H), *(("each of c_ops", c_op) for c_op in c_ops)):
            if not isinstance(each, qutip.Qobj | qutip.QobjEvo):
                raise InputTypeError(f"{label} must be a Qobj or a QobjEvo; got {type(each).__name__}")
        # New arguments must not reach the caller's own objects.
        self.H, *self.c_ops = (each.copy() for each in (H, *c_ops))
        self._walk: Walk | None = None
        self._helper: Any = None  # QuTiP's solver, while that does the stepping
        self._integrator = _Position()
        self.options = options
        self.stats = stats_of("auto", len(c_ops))

    def in_qutip(self) -> Any:
        """QuTiP's own solver for the same equation, options and arguments."""
        H, *c_ops = (each.copy() for each in (self.H, *self.c_ops))
        return self._original(H, *([c_ops] if c_ops else []), options=translate.for_qutip(self.options))

    @cached_property
    def rhs(self) -> qutip.QobjEvo:
        """Built only for those who ask, since a Liouvillian can be far larger than the problem."""
        return self.in_qutip().rhs

    def _system(self, times: np.ndarray) -> System:
        return System(self.H, self.c_ops, times, None)

    def run(self, state0: qutip.Qobj, tlist: Any, *, e_ops: Any = None, args: Any = None) -> Any:
        """As `mesolve` or `sesolve`. New `args` stay in force, and `step` goes on from the last stored state."""
        self._argument(args)
        times, options = monotonic(tlist), translate.checked(self.options)
        self._walk = self._helper = None
        try:
            result = evolved(self._system(times), state0, times, e_ops, options, self._of_kets)
        except NotLindbladError as reason:
            warn_of_fallback(reason)
        else:
            # Without a stored state, a later step retraces the run.
            is_stored = type(result.states) is list and result.states
            self._integrator.t, self._integrator.state = (
                (float(times[-1]), copied(result.states[-1]))
                if is_stored
                else (float(times[0]), copied(state0))
            )
            return result
        self._helper = self.in_qutip()
        return self._helper.run(state0, tlist, e_ops=e_ops)

    def start(self, state0: qutip.Qobj, t0: float) -> None:
        """Set the state from which `step` goes on."""
        self._walk = self._helper = None
        try:
            check_state(self._system(np.array([float(t0)])), state0, self._of_kets)
        except NotLindbladError as reason:
            self._hand_on(reason, state0, t0)
        self._integrator.t, self._integrator.state = float(t0), state0.copy()

    def step(self, t: float, *, args: Any = None, copy: bool = True) -> qutip.Qobj:
        """The state at t. New `args` hold from the last step's end. It is always a copy."""
        began, position = time.perf_counter(), self._integrator
        if position.state is None and self._helper is None:
            raise SolverError("`step` needs a state to go on from; call `start` first")
        if args:
            self._argument(args)
        if self._helper is None:
            try:
                if self._walk is None:
                    options = translate.checked(self.options)
                    self._walk = Walk(
                        self._system,
                        [self.H, *self.c_ops],
                        position.state,
                        position.t,
                        options,
                        self._of_kets,
                    )
                state = self._walk.to(float(t))
            except NotLindbladError as reason:
                self._hand_on(reason, position.state, position.t)
        if self._helper is not None:
            state = self._helper.step(t, args=args, copy=copy)
        position.t, position.state = float(t), state
        self.stats["run time"] += time.perf_counter() - began
        return copied(state)

    def _hand_on(self, reason: Exception, state: qutip.Qobj, t: float) -> None:
        warn_of_fallback(reason)
        self._walk, self._helper = None, self.in_qutip()
        self._helper.start(state, t)

    def _argument(self, args: Any) -> None:
        if not args:
            return
        for each in (self.H, *self.c_ops):
            if isinstance(each, qutip.QobjEvo):
                each.arguments(args)
        self.__dict__.pop("rhs", None)
        if self._walk:
            self._walk.note_change()

    def _get_integrator(self) -> _Position:
        return self._integrator

    def _apply_options(self, keys: Any) -> None:
        super()._apply_options(keys)
        self._options.__class__ = _Options  # QuTiP makes a new one for each assignment
        self._options.drop_unset()
        self._walk = None
        if self._helper is not None:
            self._helper.options = translate.for_qutip(self.options)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_walk": None}


class SESolver(_Switched, qutip.SESolver):
    """`qutip.SESolver`, on lindkit's methods."""

    solver_options = qutip.SESolver.solver_options | _OWN_OPTIONS
    _of_kets, _original = True, qutip.SESolver

    def __init__(self, H: Any, *, options: dict[str, Any] | None = None) -> None:
        self._set_up(H, [], options)
        if not H.isoper:
            raise InputError(f"H must be an operator; got a {H.type}")


class MESolver(_Switched, qutip.MESolver):
    """`qutip.MESolver`, on lindkit's methods."""

    solver_options = qutip.MESolver.solver_options | _OWN_OPTIONS
    _of_kets, _original = False, qutip.MESolver

    def __init__(self, H: Any, c_ops: Any = None, *, options: dict[str, Any] | None = None) -> None:
        self._set_up(H, listed(c_ops), options)

    def _system(self, times: np.ndarray) -> System:
        system = super()._system(times)
        system.keeps_kets = False  # unlike `mesolve`, the class always gives density matrices
        return system
