"""A control problem's value and gradient at m = 256, beside `jax.grad` through dynamiqs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks import report
from benchmarks.peers.solvers import dynamiqs_module, dynamiqs_operator
from benchmarks.processes import in_new_process, peak_bytes, present_bytes
from benchmarks.report import rounded, small
from benchmarks.suite.timing import timed
from benchmarks.suite.workloads import Steering, steering

ERROR = 1e-3  # of the gradient, relative
_LEVELS, _SLICES = 64, 40


def _lindkit(case: Steering, setting: dict[str, Any]) -> Callable[[], np.ndarray]:
    problem, u = case.problem()
    return lambda: problem.value_and_gradient(u, **setting)[1]


def _dynamiqs(case: Steering, setting: dict[str, Any]) -> Callable[[], np.ndarray]:
    dq, drift = dynamiqs_module(), case.drift
    import jax

    static, *operators = (dynamiqs_operator(M, drift.dims) for M in (drift.static, *case.operators))
    jumps = [dynamiqs_operator(rate**0.5 * L, drift.dims) for L, rate in drift.jumps]
    psi, target = dq.asqarray(drift.initial[:, None], dims=tuple(drift.dims)), drift.start(adjoint=True)
    edges = np.linspace(0, drift.times[-1], case.u.shape[1] + 1)
    method = dq.method.Tsit5(rtol=setting["tol"], atol=setting["tol"] / 100, max_steps=10**5)
    if "rank" in setting:
        method = dq.method.LowRank(setting["rank"], method, key=jax.random.key(0))

    def value(u: Any) -> Any:
        H = sum((dq.pwc(edges, row, V) for row, V in zip(u, operators, strict=True)), dq.constant(static))
        gradient = dq.gradient.BackwardCheckpointed()
        result = dq.mesolve(H, jumps, psi, drift.times, method=method, gradient=gradient, save_states=False)
        return (target.conj() @ result.final_state.to_jax() @ target).real

    compiled = jax.jit(jax.value_and_grad(value)).lower(case.u).compile()
    return lambda: np.asarray(compiled(case.u)[1])


def _run(solver: str, setting: dict[str, Any]) -> tuple[float, np.ndarray, float, float]:
    """Seconds, the gradient, the process's peak memory, and how much of that came with the call."""
    if solver == "lindkit":
        _lindkit(steering(32, 4), setting)()  # loads the kernels
    call = (_lindkit if solver == "lindkit" else _dynamiqs)(steering(_LEVELS, _SLICES), setting)
    before = present_bytes()
    seconds, gradient = timed(call, 3)
    peak = peak_bytes()
    return seconds, gradient, peak, peak - before


def _row(solver: str, label: str, settings: list[dict[str, Any]], exact: np.ndarray) -> list[str]:
    """For the first of the settings that reaches the error, or else the last."""
    for setting in settings:
        seconds, gradient, peak, added = in_new_process(_run, solver, setting)
        error = float(np.linalg.norm(gradient - exact) / np.linalg.norm(exact))
        print(f"    {solver} {setting}: {seconds:.3g} s, error {error:.2g}", flush=True)
        if error <= ERROR:
            break
    return [
        label.format(**setting),
        small(setting["tol"]),
        small(error),
        *map(rounded, (seconds, added / 1e6, peak / 1e6)),
    ]


def main() -> None:
    exact = in_new_process(_run, "lindkit", {"tol": 1e-8, "stepper": "liouville"})[1]
    tolerances = [{"tol": tol} for tol in (1e-3, 1e-4, 1e-5, 1e-6)]
    ranks = [{"rank": rank, **tol} for rank in range(1, 9) for tol in tolerances]
    rows = [
        _row("lindkit", "lindkit", tolerances, exact),
        _row("dynamiqs", "dynamiqs `LowRank`, rank {rank}", ranks, exact),
        _row("dynamiqs", "dynamiqs `Tsit5`", tolerances, exact),
    ]
    header = ["solver", "tolerance", "gradient's error", "seconds", "MB for the call", "MB for the process"]
    report.write("gradient", report.table(header, rows), report.machine("dynamiqs", "jax"))


if __name__ == "__main__":
    main()
