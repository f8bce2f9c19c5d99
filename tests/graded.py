"""Seeded models whose populations span many orders of magnitude, and references for them in integer arithmetic."""

from fractions import Fraction
from functools import cached_property, reduce

import numpy as np
import scipy.linalg

import lindkit as lk
from reference import LOWER, destroy

_BITS = 400  # after the point


def _fixed(array):
    return np.frompyfunc(lambda value: int(Fraction(value) * 2**_BITS), 1, 1)(np.asarray(array, float))


class Exact:
    """A complex matrix of Python's integers, in units of 2⁻⁴⁰⁰."""

    def __init__(self, real, imag=None):
        self.real, self.imag = (_fixed(real.real), _fixed(real.imag)) if imag is None else (real, imag)

    def __add__(self, other):
        return Exact(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other):
        return Exact(self.real - other.real, self.imag - other.imag)

    def _product(self, other, times):
        real = times(self.real, other.real) - times(self.imag, other.imag)
        return Exact(real >> _BITS, (times(self.real, other.imag) + times(self.imag, other.real)) >> _BITS)

    def __matmul__(self, other):
        return self._product(other, np.matmul)

    def __mul__(self, number):
        return self._product(number if isinstance(number, Exact) else Exact(np.array([number])), np.multiply)

    def dagger(self):
        return Exact(self.real.T, -self.imag.T)

    def trace(self):
        return Exact(np.array([self.real.trace()], object), np.array([self.imag.trace()], object))

    def rounded(self):
        return (self.real / 2**_BITS).astype(float) + 1j * (self.imag / 2**_BITS).astype(float)


class Graded:
    """H and the jumps, with two operators whose photons are counted."""

    def __init__(self, H, jumps, first, second=None):
        self.H, self.jumps, self.first = (H + H.conj().T) / 2, jumps, first
        self.second = first if second is None else second
        self._jumps = [Exact(L) for L in jumps]
        self._A = reduce(lambda A, L: A - L.dagger() @ L * 0.5, self._jumps, Exact(-1j * self.H))

    def model(self):
        return lk.Model(self.H, self.jumps)

    @cached_property
    def _matrix(self):
        A, one = self._A.rounded(), np.eye(len(self.H))
        return np.kron(A, one) + np.kron(one, A.conj()) + sum(np.kron(L, L.conj()) for L in self.jumps)

    def _solved(self, z, b, trace):
        """y with (z − 𝓛) y + Tr y |0⟩⟨0| = b + trace |0⟩⟨0|, refined until a step is below 1e-60."""
        m = len(self.H)
        corner = np.diag(np.eye(m)[0])
        factors = scipy.linalg.lu_factor(z * np.eye(m * m) - self._matrix + np.outer(corner, np.eye(m)))
        y = Exact(0 * corner)
        for _ in range(30):
            change = self._A @ y + y @ self._A.dagger() - y * z
            change = reduce(lambda total, L: total + L @ y @ L.dagger(), self._jumps, change)
            residual = b + change + Exact(trace * corner) - Exact(corner) * y.trace()
            step = scipy.linalg.lu_solve(factors, residual.rounded().ravel()).reshape(m, m)
            y += Exact(step)
            if abs(step).max() < 1e-60:
                return y
        raise AssertionError("the reference did not converge")

    @cached_property
    def _steady(self):
        return self._solved(0.0, Exact(0 * self.H), 1)

    @cached_property
    def rho(self):
        return self._steady.rounded()

    def spectrum(self, A, B, frequencies):
        b = Exact(B) @ self._steady
        b -= self._steady * b.trace()
        return np.array(
            [2 * (Exact(A) @ self._solved(1j * w, b, 0)).trace().rounded()[0].real for w in frequencies]
        )

    def correlation(self, A, sigma, delays):
        """Tr(A e^{𝓛τ} σ), by the exponential of 𝓛 after each level is scaled by its steady amplitude."""
        amplitudes = 2 ** np.round(np.log2(self.rho.diagonal().real.clip(1e-50)) / 2)
        scales = np.outer(amplitudes, amplitudes).ravel()
        scaled = self._matrix * scales / scales[:, None]
        a, x = A.T.ravel() * scales, sigma.ravel() / scales
        return np.array([a @ scipy.linalg.expm(tau * scaled) @ x for tau in delays])


def lowerings(*sizes):
    return [
        reduce(np.kron, [destroy(size) if j == k else np.eye(size) for j, size in enumerate(sizes)])
        for k in range(len(sizes))
    ]


def blockade(rng, weak):
    a, phase = destroy(int(rng.integers(4, 8))), np.exp(2j * np.pi * rng.random())
    H = rng.uniform(-1, 1) * a.T @ a + 10 ** rng.uniform(-1, 1) * a.T @ a.T @ a @ a + 2 * weak * phase * a
    return Graded(H, [a], a)


def two_modes(rng, weak):
    a, b = lowerings(4, 3)
    H = rng.uniform(0.25, 0.33) * (a.T @ a + b.T @ b) + 0.043 * (a.T @ a.T @ a @ a + b.T @ b.T @ b @ b)
    return Graded(H + 6 * a.T @ b + 2 * weak * a, [a, b], a)


def sensors(rng, weak):
    s, p, q = lowerings(2, 2, 2)
    H = rng.uniform(2, 12) * s + rng.uniform(0, 10) * (p.T @ p - q.T @ q) + 2 * weak * s.T @ (p + q)
    return Graded(H, [s, rng.uniform(0.3, 1) * p, rng.uniform(0.3, 1) * q], p, q)


def _hop(m, to, source):
    return np.outer(np.eye(m)[to], np.eye(m)[source])


def shelving(rng, weak):
    """A bright transition, and two long-lived shelves of which the first feeds the second."""
    H = rng.uniform(1, 3) * _hop(4, 0, 1) + weak * _hop(4, 0, 2) + rng.uniform(0, 1) * _hop(4, 2, 2)
    jumps = [_hop(4, 0, 1), 0.1 * _hop(4, 0, 2), 0.03 * weak * _hop(4, 3, 2), 0.03 * _hop(4, 0, 3)]
    return Graded(H, jumps, _hop(4, 0, 3), _hop(4, 0, 2))


def cold_ladder(rng, weak):
    a = destroy(int(rng.integers(5, 14)))
    return Graded(rng.uniform(0, 3) * a.T @ a + rng.uniform(0, 0.3) * a.T @ a.T @ a @ a, [a, weak * a.T], a)


def cascade(rng, weak):
    """A weakly driven atom, whose light drives a cavity."""
    s, a = lowerings(2, 4)
    a = rng.uniform(0.5, 2) * a
    return Graded(2 * weak * s + 1j * s.T @ a + rng.uniform(-1, 1) * a.T @ a, [s + 0.5 * a, 0.5 * a], a)


def pair_source(rng, weak):
    """Its photons come in pairs, so g² falls from about 1/weak² to one."""
    a = destroy(7)
    return Graded(rng.uniform(-1, 1) * a.T @ a + weak * a @ a, [a], a)


def dark_resonance(rng, weak):
    """A Λ system just off its dark state. The upper level is all but empty because two amplitudes cancel."""
    H = rng.uniform(1, 2) * _hop(3, 0, 2) + rng.uniform(1, 2) * _hop(3, 1, 2) + 10 * weak**2 * _hop(3, 1, 1)
    return Graded(H, [_hop(3, 0, 2), 0.7 * _hop(3, 1, 2)], _hop(3, 0, 2))


def atom(rng, weak):
    return Graded(2 * weak * LOWER + rng.uniform(-2, 2) * LOWER.T @ LOWER, [LOWER], LOWER)


FAMILY = [atom, blockade, two_modes, sensors, shelving, cold_ladder, cascade, pair_source, dark_resonance]
