"""Each solver behind one interface: a workload and a setting give a warm call that returns the final state."""

import itertools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from benchmarks.suite.workloads import Workload

Setting = dict[str, Any]
# The call is timed. What it returns makes the dense final state, and is not.
Call = Callable[[], Callable[[], np.ndarray]]


def lindkit_call(problem: Workload, setting: Setting) -> Call:
    """The time includes building and compiling the model."""
    problem.solve(**setting)
    return lambda: problem.solve(**setting).final.dense


def qutip_methods() -> list[Setting]:
    methods = ("vern7", "vern9", "tsit5", "dop853", "adams")
    return [
        {"method": method, "matrix_form": matrix_form, "format": layout}
        for matrix_form, layout, method in itertools.product((True, False), ("csr", "dia"), methods)
    ]


def qutip_arguments(problem: Workload, layout: str = "csr") -> tuple[Any, ...]:
    """H, the state, the times and the collapse operators, as a QuTiP script would have them."""
    import qutip

    def operator(matrix: Any) -> Any:
        return qutip.Qobj(sp.csr_matrix(matrix), dims=[problem.dims, problem.dims]).to(layout)

    def coefficient(envelope: Any) -> Callable[[float], float]:
        return lambda t: envelope(t, math)

    H = [operator(problem.static), *([operator(V), coefficient(f)] for V, f in problem.drives)]
    psi = qutip.Qobj(problem.initial, dims=[problem.dims, [1] * len(problem.dims)])
    c_ops = [rate**0.5 * operator(L) for L, rate in problem.jumps]
    return H, psi, problem.times, c_ops, [operator(O) for O in problem.observables.values()]


def qutip_call(problem: Workload, setting: Setting) -> Call:
    import qutip

    *arguments, e_ops = qutip_arguments(problem, setting["format"])
    options = {
        "method": setting["method"],
        "matrix_form": setting["matrix_form"],
        "rtol": setting["tol"],
        "atol": setting["tol"] / 100,
        "nsteps": 10**8,
        "store_states": False,
        "store_final_state": True,
    }
    return lambda: qutip.mesolve(*arguments, e_ops=e_ops, options=options).final_state.full


def dynamiqs_module() -> Any:
    import dynamiqs as dq

    dq.set_precision("double")
    dq.set_progress_meter(False)
    return dq


def dynamiqs_operator(matrix: Any, dims: list[int]) -> Any:
    dq = dynamiqs_module()
    return dq.asqarray(matrix.toarray().astype(complex), dims=tuple(dims), layout=dq.dia)


def dynamiqs_call(problem: Workload, setting: Setting) -> Call:
    dq = dynamiqs_module()
    import jax
    import jax.numpy as jnp

    H = dq.constant(dynamiqs_operator(problem.static, problem.dims))
    for V, f in problem.drives:
        H += dq.modulated(lambda t, f=f: f(t, jnp), dynamiqs_operator(V, problem.dims))
    jumps = [dynamiqs_operator(rate**0.5 * L, problem.dims) for L, rate in problem.jumps]
    observables = [dynamiqs_operator(O, problem.dims) for O in problem.observables.values()] or None
    psi = dq.asqarray(problem.initial[:, None], dims=tuple(problem.dims))
    method = dq.method.Tsit5(rtol=setting["tol"], atol=setting["tol"] / 100, max_steps=10**6)
    if setting["method"] == "LowRank":
        solver = getattr(dq.method.LowRank, setting["solver"])
        method = dq.method.LowRank(
            setting["rank"], method, solver, setting["perturbation"], key=jax.random.key(0)
        )

    def solve(times: np.ndarray) -> Callable[[], np.ndarray]:
        result = dq.mesolve(H, jumps, psi, times, exp_ops=observables, method=method, save_states=False)
        jax.block_until_ready(result)
        return lambda: np.asarray(result.states.to_jax()).reshape(len(problem.initial), -1)

    solve(1e-9 * problem.times)  # compiles, and takes next to no steps
    return lambda: solve(problem.times)


CALLS = {"lindkit": lindkit_call, "qutip": qutip_call, "dynamiqs": dynamiqs_call}


def prepared(solver: str, problem: Workload, setting: Setting) -> Call:
    warnings.simplefilter("ignore")
    return CALLS[solver](problem, setting)
