"""Varied seeded models: what `tol` is shown to hold on."""

import functools

import numpy as np

import lindkit as lk
from reference import LOWER, SX, SZ, Plain, destroy, gaussian, ket, operator_norm, unit


def _on(site, operator, count):
    return functools.reduce(np.kron, [operator if k == site else np.eye(len(operator)) for k in range(count)])


def _envelope(rng, duration):
    """A coefficient, and the times at which the reference must stop for it."""
    w, phase, centre = rng.uniform(1, 12) / duration, rng.uniform(0, 6), rng.uniform(0.2, 0.8) * duration
    knots = np.sort(rng.uniform(0, duration, 6))
    kind = rng.integers(6)
    if kind == 0:
        return 1.0, []
    if kind == 1:
        return lambda t: np.sin(w * t + phase) ** 2, []
    if kind == 2:
        return lambda t: 3 * np.exp(-(((t - centre) / duration * 15) ** 2)), [centre]
    if kind == 3:
        return lambda t: 1.0 if t < centre else 0.3, [centre]
    return lk.Pulse(knots, rng.uniform(0, 1.5, 6), ["hold", "linear", "cubic"][rng.integers(3)]), list(knots)


def _random(rng):
    m = rng.integers(3, 28)
    fill = rng.choice([1, 3 / m])
    H, V, B, C, D = (M / operator_norm(M) for M in gaussian(rng, 5, m, m) * (rng.random((5, m, m)) < fill))
    jumps = [[(B, 1.0)], [(C, 1.0), (D, lambda t: np.exp(1j * t) / 2)]]
    return rng.uniform(1, 8) * (H + H.conj().T), V + V.conj().T, jumps, unit(gaussian(rng, m))


def _kerr(rng):
    a = destroy(rng.integers(8, 30))
    H = rng.uniform(-2, 2) * a.T @ a + rng.uniform(0, 0.2) * a.T @ a.T @ a @ a
    return H, a + a.T, [[(a, 1.0)], [(0.3 * a.T, 1.0)]], ket(len(a), rng.integers(3))


def _spins(rng):
    n = rng.integers(2, 6)
    H = sum(
        rng.normal() * _on(k, SZ, n) @ _on(k + 1, SZ, n) + rng.normal() * _on(k, SZ, n) for k in range(n - 1)
    )
    jumps = [[(_on(k, [LOWER.T, SZ, SX][rng.integers(3)], n), 1.0)] for k in range(n)]
    return 2 * H, sum(_on(k, SX, n) for k in range(n)), jumps, ket(2**n, 0)


def _qubit_in_cavity(rng):
    n = rng.integers(5, 14)
    a, s = np.kron(np.eye(2), destroy(n)), np.kron(LOWER, np.eye(n))
    H = rng.uniform(5, 40) * s.T @ s + rng.uniform(0.5, 2) * (a.T @ s + s.T @ a)
    return H, 1j * (a - a.T), [[(a, 1.0)], [(0.2 * s, 1.0)]], unit(ket(2 * n, 0) + ket(2 * n, n))


def _cat(rng):
    a = destroy(rng.integers(10, 20))
    return 0 * a, 0.3 * (a + a.T), [[(a @ a - 2 * np.eye(len(a)), 1.0)], [(0.2 * a, 1.0)]], ket(len(a), 0)


def _fast_phases(rng):
    m = rng.integers(2, 7)
    B = gaussian(rng, m, m) / m
    H = np.diag(2 * np.pi * rng.integers(0, 12, m)).astype(complex)
    return H, np.diag(rng.normal(size=m)), [[(0.3 * B, 1.0)]], unit(gaussian(rng, m))


FAMILIES = [_random, _kerr, _spins, _qubit_in_cavity, _cat, _fast_phases]


def problem(seed):
    """A model, a state and output times."""
    rng = np.random.default_rng([2506, seed])
    duration, strength = rng.uniform(0.5, 2.5), 10 ** rng.uniform(-3, 0.2)
    H, V, jumps, psi = FAMILIES[seed % len(FAMILIES)](rng)
    (drive, corners), (shape, more) = _envelope(rng, duration), _envelope(rng, duration)
    rate = (lambda t: strength * shape(t)) if callable(shape) and seed % 4 == 0 else strength
    plain = Plain([(H, 1.0), (V, drive)], [(terms, rate) for terms in jumps], corners + more)
    other = unit(gaussian(rng, len(psi)))
    states = [
        psi,
        psi,
        psi,
        2 * np.outer(psi, psi.conj()) + np.outer(other, other.conj()),
        np.outer(psi, other),
    ]
    times = np.sort(np.concatenate([[0, duration], rng.uniform(0, duration, 5)]))
    return plain, states[seed % 5], times


@functools.cache
def solved(seed, adjoint):
    plain, state, times = problem(seed)
    return plain.model(), state, times, plain.solve(state, times, adjoint)


def relative_errors(seed, adjoint, **settings):
    """The largest error over the output times, in the norm of `tol`; and the result."""
    model, state, times, exact = solved(seed, adjoint)
    result = (lk.adjoint if adjoint else lk.forward)(model, state, times, store_states=True, **settings)
    order = 2 if adjoint else "nuc"
    errors = [np.linalg.norm(got.dense() - rho, order) for got, rho in zip(result.states, exact, strict=True)]
    return max(errors) / np.linalg.norm(exact[-1 if adjoint else 0], order), result
