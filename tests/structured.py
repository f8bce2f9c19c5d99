"""Seeded models with sectors that no one names: random blocks in a shuffled basis, and jumps between them."""

import numpy as np
import scipy.linalg

import lindkit as lk
from reference import Plain, gaussian, projector, unit


def _problem(rng):
    sizes = rng.integers(1, 4, rng.integers(2, 6))
    labels = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    m = len(labels)

    def operator(shift):
        return gaussian(rng, m, m) * (labels[:, None] == labels + shift) * (rng.random((m, m)) < 0.8) / 2

    H, V = operator(0), operator(rng.choice([0, 0, 0, 2]))
    corners = np.sort(rng.uniform(0, 2, 3))
    drives = [
        0.7,
        0.7,
        lambda t: np.sin(3 * t),
        lk.Pulse(corners, rng.normal(size=3)),
        lambda t: np.exp(2j * t),
    ]
    drive = drives[rng.integers(len(drives))]
    conjugate = (lambda t: np.conj(drive(t))) if drive is drives[-1] else drive
    rates = [0.4, 0.4, 0.4, lambda t: 0.3 * t]
    jumps = [
        ([(operator(rng.choice([-1, -1, 0, 1])), 1.0)], rates[rng.integers(4)])
        for _ in range(rng.integers(3))
    ]
    if jumps and rng.random() < 0.2:
        jumps[0][0].append((operator(-2), lambda t: 1j * t))
    plain = Plain([(2 * (H + H.conj().T), 1.0), (V, drive), (V.conj().T, conjugate)], jumps, list(corners))

    def vector():
        return unit(gaussian(rng, m) * np.isin(labels, rng.choice(len(sizes), rng.integers(1, 3))))

    psi, phi = vector(), vector()
    starts = [
        psi,
        3 * psi,
        projector(psi) + projector(phi),
        projector(psi) - projector(phi) / 2,
        np.outer(psi, phi),
    ]
    starts.append(np.diag(np.abs(psi)))
    times = [np.linspace(0, 2, 41), np.array([0.0, 2.0]), np.sort([0, 2, 2, *rng.uniform(0, 2, 4)])]
    return plain, starts[rng.integers(len(starts))], times[rng.integers(3)], vector()


def _exact(plain, start, times, adjoint):
    is_constant = not any(callable(c) for _, c in plain.hamiltonian) and not any(
        callable(rate) or len(terms) > 1 for terms, rate in plain.jumps
    )
    if not is_constant:
        return plain.solve(start, list(times), adjoint)
    rho, S = projector(start) if start.ndim == 1 else start, plain.liouvillian(0)
    steps = [(times[-1] - t) * S.conj().T if adjoint else t * S for t in times]
    return [(scipy.linalg.expm(step) @ rho.ravel()).reshape(rho.shape) for step in steps]


def errors(seed):
    """For several ways to run one model: the worst error of any state or observable, its estimate, and `tol`."""
    rng = np.random.default_rng([13, seed])
    (plain, start, times, watched), adjoint, tol = _problem(rng), bool(seed % 2), 10.0 ** -rng.integers(3, 10)
    exact, (own, dual) = _exact(plain, start, times, adjoint), (2, "nuc") if adjoint else ("nuc", 2)
    scale = np.linalg.norm(exact[-1 if adjoint else 0], own)
    observables = {
        "ket": watched,
        "matrix": gaussian(rng, len(start), len(start)),
        "diagonal": np.diag(watched),
    }
    ways = [
        {},
        {"store_states": True},
        {"store_states": True, "progress": lambda fraction: None},
        {"stepper": "blocks"},
    ]
    for way in ways:
        result = (lk.adjoint if adjoint else lk.forward)(
            plain.model(), start, times, observables=observables, tol=tol, **way
        )
        found = [np.linalg.norm(result.final.dense() - exact[0 if adjoint else -1], own)]
        found += [
            np.linalg.norm(got.dense() - rho, own) for got, rho in zip(result.states, exact, strict=False)
        ]
        for name, given in observables.items():
            O = projector(given) if given.ndim == 1 else given
            values = [np.sum(O.T * rho) for rho in exact]
            found.append(np.abs(result.expect[name] - values).max() / np.linalg.norm(O, dual))
        assert len(result.states) == len(times) * ("store_states" in way)
        yield max(found) / scale, result.error_estimate, tol
