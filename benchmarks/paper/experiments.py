"""The numbers behind the figures. Sizes are arguments, so that tests can run them small."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

import lindkit as lk
from benchmarks.suite.references import distance, solution
from benchmarks.suite.timing import timed
from benchmarks.suite.workloads import workload

TIGHT = 1e-10


def _final(name: str, adjoint: bool, start: Any, **settings: Any) -> np.ndarray:
    problem = workload(name)
    return (lk.adjoint if adjoint else lk.forward)(
        problem.model(), start, problem.times, **settings
    ).final.dense()


@functools.cache
def exact(name: str, adjoint: bool) -> np.ndarray:
    return solution(workload(name), adjoint)


def frem_errors(name: str, adjoint: bool, steps: Sequence[int]) -> list[float]:
    start = workload(name).start(adjoint)
    finals = (_final(name, adjoint, start, stepper="frem", expm="dense", steps=count) for count in steps)
    return [distance(final, exact(name, adjoint)) for final in finals]


def _random_kets(name: str, adjoint: bool) -> np.ndarray:
    """The paper's z₁ and z₂, or z₃ and z₄."""
    random = np.random.default_rng(0).random((len(workload(name).initial), 4))
    return np.linalg.svd(random, full_matrices=False)[0].T[2 * adjoint :][:2]


@functools.cache
def _exact_from_kets(name: str, adjoint: bool) -> list[np.ndarray]:
    return [solution(workload(name), adjoint, np.outer(z, z)) for z in _random_kets(name, adjoint)]


def lrem_errors(
    name: str,
    adjoint: bool,
    steps: Sequence[int],
    delta: float = TIGHT,
    compress_tol: float = TIGHT,
    expm_tol: float = TIGHT,
) -> list[float]:
    """From the leading part of a state whose other part weighs δ/2."""
    leading, other = _exact_from_kets(name, adjoint)
    settings = {"stepper": "lrem", "expm": "chebyshev", "compress_tol": compress_tol, "expm_tol": expm_tol}
    finals = (
        _final(name, adjoint, _random_kets(name, adjoint)[0], steps=count, **settings) for count in steps
    )
    return [distance(final, (1 - delta / 2) * leading + delta / 2 * other) for final in finals]


def long_run(name: str, stepper: str, adjoint: bool, level: int, duration: float = 20.0) -> lk.Result:
    """Steps of 0.1, with a population, the trace defect and the smallest eigenvalue after each."""
    problem, steps = workload(name), round(10 * duration)
    observables = {
        "population": lambda t, state: state.populations()[level],
        "trace defect": lambda t, state: state.trace() - 1,
        "smallest eigenvalue": lambda t, state: np.linalg.eigvalsh(state.dense())[0],
    }
    start = problem.start(adjoint) if stepper == "frem" else _random_kets(name, adjoint)[0]
    driver, times = lk.adjoint if adjoint else lk.forward, np.linspace(0, duration, steps + 1)
    return driver(problem.model(), start, times, stepper=stepper, steps=steps, observables=observables)


def _dop853(name: str, adjoint: bool, tol: float) -> np.ndarray:
    """QuTiP on the vectorised equation, as in the paper. The jumps are Hermitian, so the adjoint is −H(T − t)."""
    import qutip

    from benchmarks.peers.solvers import qutip_arguments

    problem = workload(name)
    if adjoint:
        problem.initial, problem.static = problem.start(adjoint), -problem.static
        problem.drives = [(-V, lambda t, xp, f=f: f(problem.times[-1] - t, xp)) for V, f in problem.drives]  # type: ignore[misc]
    options = {"method": "dop853", "rtol": tol, "atol": tol, "nsteps": 10**6}
    return np.asarray(qutip.mesolve(*qutip_arguments(problem)[:4], options=options).final_state.full())


def at_error(name: str, method: str, adjoint: bool, error: float = 1e-3) -> tuple[float, float]:
    """The seconds and the error of "frem", "lrem" or "dop853", at about the loosest setting that reaches `error`."""
    start, effort = workload(name).start(adjoint), 8.0

    def solve() -> np.ndarray:
        if method == "dop853":
            return _dop853(name, adjoint, 1e-2 / effort**2)
        steps = round(effort)
        # ε₁ = τ³ and ε₂ = 1e-6 for each call, as budgets for the whole run.
        tolerances = {"compress_tol": steps**-2.0, "expm_tol": 1e-6 * steps} if method == "lrem" else {}
        return _final(name, adjoint, start, stepper=method, steps=steps, **tolerances)

    while (reached := distance(solve(), exact(name, adjoint))) > error:
        effort *= min(max(1.03 * (reached / error) ** 0.5, 1.1), 4)
    return timed(solve, 0.3)[0], reached
