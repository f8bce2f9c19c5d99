"""`mesolve`."""

import functools
from collections.abc import Mapping
from typing import Any

import qutip

from lindkit.drivers import warned
from lindkit.errors import InputError
from lindkit.model.coefficients import real_vector
from lindkit.qutip import keywords as translate
from lindkit.qutip.frames import Mixed, space_of
from lindkit.qutip.results import LazyStates, Result
from lindkit.qutip.running import Problem, Solution
from lindkit.qutip.terms import Operator
from lindkit.run.settings import Settings, ascending_times
from lindkit.states.stacked import Stacked

# Stored states up to this many bytes in all are made dense at once.
_EAGER_BYTES = 32 * 2**20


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
    ascending_times(times[::-1] if descends else times)
    hamiltonian = Operator(H, "H", times, args, hermitian=True)
    listed = [] if c_ops is None else c_ops if isinstance(c_ops, list | tuple) else [c_ops]
    jumps = [Operator(c_op, f"c_ops[{k}]", times, args) for k, c_op in enumerate(listed)]
    if not isinstance(rho0, qutip.Qobj) or not (rho0.isket or rho0.isoper):
        kind = (
            "superoperator" if getattr(rho0, "issuper", False) else getattr(rho0, "type", type(rho0).__name__)
        )
        raise InputError(f"rho0 must be a ket or a density matrix, as a Qobj; got a {kind}")
    hamiltonian.check_space(space_of(rho0), "rho0")
    for jump in jumps:
        hamiltonian.check_space(jump.space, jump.label)
    if descends and jumps:
        raise InputError("times must ascend where there are c_ops, since decay cannot be run backward")
    wanted = _as_dict(e_ops)
    stores = bool(options["store_states"] or (options["store_states"] is None and not wanted))
    settings = Settings.of({**translate.settings(options, hamiltonian.size), "store_states": stores})
    problem = Problem(hamiltonian, jumps, rho0, times, descends, wanted, options, settings)
    solution = problem.solved()
    warned(solution.result)
    return _result(problem, solution)


def _result(problem: Problem, solution: Solution) -> Result:
    (solved, frame, gain), size = solution, problem.hamiltonian.size
    stats = {"solver": "lindkit", "num_collapse": len(problem.jumps), "run time": solved.stats["seconds"]}
    stats |= {**solved.stats, "error_estimate": gain * solved.error_estimate}
    result = Result(
        problem.e_ops, problem.options, solver="sesolve" if problem.is_pure else "mesolve", stats=stats
    )
    result.times, result.lindkit = problem.times.tolist(), solved
    order = slice(None, None, -1 if problem.descends else 1)
    for key, values in solved.expect.items():
        result.e_data[key].extend(values[order].tolist() if values.ndim == 1 else values[order])
    states = solved.states
    stored = zip(result.times, states[order], strict=False)
    if (
        isinstance(states, Stacked)
        and isinstance(frame, Mixed)
        and (problem.is_pure or states.arrays.shape[2] == size)
    ):
        result.states = frame.qobjs(states)
    elif problem.is_pure or 16 * len(states) * size**2 <= _EAGER_BYTES:
        result.states = [frame.qobj(t, state) for t, state in stored]
    else:
        result.states = LazyStates(functools.partial(frame.qobj, t, state) for t, state in stored)
    if problem.settings.store_states or problem.options["store_final_state"]:
        result.defer_final_state(functools.partial(frame.qobj, result.times[-1], solved.final))
    return result


def _as_dict(e_ops: Any) -> dict[Any, Any]:
    if isinstance(e_ops, Mapping):
        return dict(e_ops)
    return dict(enumerate(e_ops if isinstance(e_ops, list | tuple) else [] if e_ops is None else [e_ops]))
