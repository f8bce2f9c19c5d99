"""Models as plain arrays, and their solution by a dense Liouvillian that shares no code with lindkit."""

import itertools
from dataclasses import dataclass, field

import numpy as np
import scipy.linalg
from scipy.integrate import solve_ivp

import lindkit as lk

SX = np.array([[0, 1], [1, 0]], dtype=complex)
SZ = np.diag([1.0, -1.0]).astype(complex)
LOWER = np.array([[0, 1], [0, 0]], dtype=complex)


def destroy(n):
    return np.diag(np.sqrt(np.arange(1, n)), 1).astype(complex)


def ket(n, level):
    return np.eye(n, dtype=complex)[level]


def projector(psi):
    return np.outer(psi, psi.conj())


def gaussian(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def unit(vector):
    return vector / np.linalg.norm(vector)


def trace_norm(matrix):
    return np.linalg.svd(matrix, compute_uv=False).sum()


def operator_norm(matrix):
    return np.linalg.norm(matrix, 2)


def _at(coefficient, t):
    return coefficient(t) if callable(coefficient) else coefficient


@dataclass
class Plain:
    hamiltonian: list  # of (matrix, coefficient)
    jumps: list  # of ([(matrix, coefficient), ...], rate)
    breakpoints: list = field(default_factory=list)

    def model(self):
        return lk.Model(self.hamiltonian, [lk.Jump(terms, rate) for terms, rate in self.jumps])

    def operators(self, t):
        H = sum(_at(c, t) * M for M, c in self.hamiltonian)
        Ls = [np.sqrt(_at(rate, t)) * sum(_at(c, t) * M for M, c in terms) for terms, rate in self.jumps]
        return -1j * H - sum(L.conj().T @ L for L in Ls) / 2, Ls

    def liouvillian(self, t):
        A, Ls = self.operators(t)
        identity = np.eye(len(A))
        return np.kron(A, identity) + np.kron(identity, A.conj()) + sum(np.kron(L, L.conj()) for L in Ls)

    def exponential(self, rho, t):
        """For a constant model."""
        return (scipy.linalg.expm(t * self.liouvillian(0)) @ rho.ravel()).reshape(rho.shape)

    def solve(self, state, times, adjoint=False):
        """The matrices at `times`, in their order."""
        rho = projector(state) if state.ndim == 1 else state.astype(complex)
        inner = [t for t in self.breakpoints if times[0] < t < times[-1]]
        stops = sorted({*times, *inner}, reverse=adjoint)
        found = {stops[0]: rho}
        for start, stop in itertools.pairwise(stops):
            low, high = sorted([np.nextafter(start, stop), np.nextafter(stop, start)])

            def slope(t, y, low=low, high=high):
                (A, Ls), rho = self.operators(min(max(t, low), high)), y.reshape(found[stops[0]].shape)
                if adjoint:
                    return -(A.conj().T @ rho + rho @ A + sum(L.conj().T @ rho @ L for L in Ls)).ravel()
                return (A @ rho + rho @ A.conj().T + sum(L @ rho @ L.conj().T for L in Ls)).ravel()

            y = solve_ivp(slope, (start, stop), rho.ravel(), method="DOP853", rtol=1e-13, atol=1e-15).y
            found[stop] = rho = y[:, -1].reshape(rho.shape)
        return [found[t] for t in times]


def driven_decaying(m=5, seed=1):
    """Complex, with a time-dependent Hamiltonian, rate and jump operator, and jumps that are not normal."""
    rng = np.random.default_rng(seed)
    H, V, B, C, D = (M / operator_norm(M) for M in gaussian(rng, 5, m, m))
    return Plain(
        [(H + H.conj().T, 1.0), (V, lambda t: np.exp(2j * t)), (V.conj().T, lambda t: np.exp(-2j * t))],
        [([(B, 1.0)], lambda t: 0.6 + 0.3 * np.sin(3 * t)), ([(C, 1.0), (D, lambda t: 1j * t)], 0.4)],
    )
