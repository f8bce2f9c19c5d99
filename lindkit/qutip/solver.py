"""`mesolve`."""

import functools
from collections.abc import Mapping
from typing import Any

import qutip

from lindkit.drivers import solve, warned
from lindkit.errors import InputError
from lindkit.model.coefficients import real_vector
from lindkit.qutip import options as translate
from lindkit.qutip.frames import Frame, Mixed, Pure, Zero
from lindkit.qutip.operators import Operator
from lindkit.qutip.result import LazyStates, Result
from lindkit.qutip.spans import OutsideSpan
from lindkit.run.loop import Run
from lindkit.run.report import inaccuracy
from lindkit.run.settings import Settings, checked_times

# Stored states up to this many bytes in all are made dense at once.
_EAGER_BYTES = 32 * 2**20
_MOST_RESTARTS = 400


def mesolve(
    H: Any,
    rho0: qutip.Qobj,
    tlist: Any,
    c_ops: Any = None,
    e_ops: Any = None,
    args: dict[str, Any] | None = None,
    options: dict[str, Any] | None = None,
) -> Result:
    """`qutip.mesolve`, with its arguments and its result.

    `options` also takes lindkit's `tol`, `stepper`, `expm`, `compress`, `max_rank` and the like. Superoperators,
    feedback arguments and a Hamiltonian that is not Hermitian are refused.
    """
    times, options = real_vector(tlist, "times"), translate.checked(options)
    descends = bool(times.size and times[-1] < times[0])
    ascending = checked_times(times[::-1] if descends else times)
    hamiltonian = Operator(H, "H", times, args, hermitian=True)
    listed = [] if c_ops is None else c_ops if isinstance(c_ops, list | tuple) else [c_ops]
    jumps = [Operator(c_op, f"c_ops[{k}]", times, args) for k, c_op in enumerate(listed)]
    if not isinstance(rho0, qutip.Qobj) or not (rho0.isket or rho0.isoper):
        kind = (
            "superoperator" if getattr(rho0, "issuper", False) else getattr(rho0, "type", type(rho0).__name__)
        )
        raise InputError(f"rho0 must be a ket or a density matrix, as a Qobj; got a {kind}")
    for label, part in [("rho0", rho0), *((f"c_ops[{k}]", jump) for k, jump in enumerate(jumps))]:
        _check_dims(part, hamiltonian, label)
    if descends and jumps:
        raise InputError("times must ascend where there are c_ops, since decay cannot be run backward")
    is_pure = rho0.isket and not jumps
    frame = _frame(rho0, hamiltonian, times[0], is_pure)

    wanted = _as_dict(e_ops)
    observables = {
        key: _observable(e_op, f"e_ops[{key!r}]", frame, hamiltonian) for key, e_op in wanted.items()
    }
    keywords = translate.settings(options, hamiltonian.size)
    keywords["store_states"] = bool(
        options["store_states"] or (options["store_states"] is None and not wanted)
    )
    # A closed system's adjoint is its own equation run backward. Its norm may be m times below the trace norm.
    gain = frame.gain * ((2 if rho0.isket else hamiltonian.size) if descends else 1)
    tol = Settings.of(keywords).tol
    settings = Settings.of({**keywords, "tol": tol / gain})
    for restarts in range(_MOST_RESTARTS + 1):
        try:
            model = frame.model(hamiltonian.terms(tol), [jump.terms(tol) for jump in jumps])
            run = Run(model, frame.initial, ascending, settings, backward=descends, observables=observables)
            solved = solve(run, bool(options["progress_bar"]))
            break
        except OutsideSpan:  # the next scan finds what this one asked for already known
            if restarts == _MOST_RESTARTS:
                raise
    solved.stats.pop("warning", None)
    if warning := inaccuracy(run, gain * solved.error_estimate, translate.goal(options)):
        solved.stats["warning"] = warning
    warned(solved)

    stats = {
        "solver": "lindkit",
        "num_collapse": len(jumps),
        "run time": solved.stats["seconds"],
        **solved.stats,
    }
    result = Result(wanted, options, solver="sesolve" if is_pure else "mesolve", stats=stats)
    result.times, result.lindkit = times.tolist(), solved
    result.stats["error_estimate"] = gain * solved.error_estimate
    order = slice(None, None, -1 if descends else 1)
    for key, values in solved.expect.items():
        result.e_data[key].extend(values[order].tolist() if values.ndim == 1 else values[order])
    makers = [
        functools.partial(frame.qobj, t, state)
        for t, state in zip(result.times, solved.states[order], strict=False)
    ]
    is_small = is_pure or 16 * len(makers) * hamiltonian.size**2 <= _EAGER_BYTES
    result.states = [make() for make in makers] if is_small else LazyStates(makers)
    if makers or options["store_final_state"]:
        result.defer_final_state(functools.partial(frame.qobj, times[-1], solved.final))
    return result


def _frame(rho0: qutip.Qobj, hamiltonian: Operator, start: float, is_pure: bool) -> Frame:
    if qutip.data.iszero(rho0.data, 0):
        return Zero(rho0, is_pure)
    return Pure(rho0, hamiltonian.listed_terms, start) if is_pure else Mixed(rho0)


def _check_dims(part: Any, hamiltonian: Operator, label: str) -> None:
    if part.dims[0] != hamiltonian.dims[0]:
        raise InputError(f"{label} must have H's dims {hamiltonian.dims[0]}; got dims {part.dims[0]}")


def _as_dict(e_ops: Any) -> dict[Any, Any]:
    if isinstance(e_ops, Mapping):
        return dict(e_ops)
    return dict(enumerate(e_ops if isinstance(e_ops, list | tuple) else [] if e_ops is None else [e_ops]))


def _observable(e_op: Any, label: str, frame: Frame, hamiltonian: Operator) -> Any:
    if isinstance(e_op, qutip.Qobj | qutip.QobjEvo):
        if not e_op.isoper:
            raise InputError(
                f"{label} must be an operator; got a {'superoperator' if e_op.issuper else e_op.type}"
            )
        _check_dims(e_op, hamiltonian, label)
        if isinstance(e_op, qutip.Qobj):
            return frame.observable(e_op)
        return lambda t, state: state.expect(frame.observable(e_op(t)))
    if not callable(e_op):
        raise InputError(
            f"{label} must be a Qobj, a QobjEvo or a function f(t, state); got {type(e_op).__name__}"
        )
    return lambda t, state: e_op(t, frame.qobj(t, state))
