"""Final states by SciPy's ODE solver, which shares no code with lindkit."""

import numpy as np
from scipy.integrate import solve_ivp

from .workloads import Workload

# Errors below this are rounding, whose changes mean nothing.
ROUND_OFF = 1e-13


def solution(problem: Workload, adjoint: bool = False, start: np.ndarray | None = None) -> np.ndarray:
    """At the far end of the times, from the matrix `start` or else from the workload's own state."""
    if start is None:
        psi = problem.start(adjoint)
        start = np.outer(psi, psi.conj())
    jumps = [rate**0.5 * L for L, rate in problem.jumps]
    decay = sum(L.conj().T @ L for L in jumps) / 2
    if adjoint:
        jumps = [L.conj().T for L in jumps]
    sign = -1 if adjoint else 1

    def slope(t: float, y: np.ndarray) -> np.ndarray:
        rho, H = y.reshape(start.shape), problem.static + sum(f(t, np) * V for V, f in problem.drives)
        half = (-sign * 1j * H - decay) @ rho + sum(L @ (L @ rho).conj().T for L in jumps) / 2
        return sign * np.ravel(half + half.conj().T)

    span = problem.times[[0, -1]][::sign]
    found = solve_ivp(slope, span, start.astype(complex).ravel(), "DOP853", span[1:], rtol=1e-11, atol=1e-14)
    return np.reshape(found.y, start.shape)


def distance(a: np.ndarray, b: np.ndarray, operator_norm: bool = False) -> float:
    sizes = np.abs(np.linalg.eigvalsh(a - b))
    return max(float(sizes.max() if operator_norm else sizes.sum()), ROUND_OFF)


def fitted_order(steps: list[int], errors: list[float]) -> float:
    return float(-np.polyfit(np.log(steps), np.log(errors), 1)[0])
