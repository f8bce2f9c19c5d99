"""The benchmark problems as plain sparse matrices, so that every solver gets the same ones."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

import lindkit as lk

Envelope = Callable[[Any, Any], Any]  # of the time, and of the module that offers `sin`


@dataclass
class Workload:
    dims: list[int]
    static: Any
    drives: list[tuple[Any, Envelope]]
    jumps: list[tuple[Any, float]]
    initial: np.ndarray
    times: np.ndarray
    observables: dict[str, Any] = field(default_factory=dict)
    terminal: np.ndarray | None = None

    def model(self) -> lk.Model:
        drives = [(V, lambda t, f=f: f(t, np)) for V, f in self.drives]
        return lk.Model([self.static, *drives], self.jumps, self.dims)

    def start(self, adjoint: bool) -> np.ndarray:
        return self.terminal if adjoint and self.terminal is not None else self.initial

    def solve(self, adjoint: bool = False, **settings: Any) -> lk.Result:
        settings.setdefault("observables", self.observables)
        return (lk.adjoint if adjoint else lk.forward)(
            self.model(), self.start(adjoint), self.times, **settings
        )


def on_site(operator: Any, site: int, dims: list[int]) -> Any:
    before, after = sp.eye_array(math.prod(dims[:site])), sp.eye_array(math.prod(dims[site + 1 :]))
    return sp.csr_array(sp.kron(sp.kron(before, operator, "coo"), after, "coo"), dtype=complex)


def on_each_site(operator: Any, dims: list[int]) -> list[Any]:
    return [on_site(operator, site, dims) for site in range(len(dims))]


def lowering(levels: int) -> Any:
    return sp.diags_array(np.sqrt(np.arange(1.0, levels)), offsets=1, format="csr")


def superposition(dims: list[int], *levels: list[int]) -> np.ndarray:
    psi = np.zeros(math.prod(dims), dtype=complex)
    psi[[np.ravel_multi_index(each, dims) for each in levels]] = 1
    return psi / np.linalg.norm(psi)


def ising(levels: int, sites: int) -> Workload:
    """The model of Chen and Borzì."""
    dims, j = [levels] * sites, (levels - 1) / 2
    z = j - np.arange(levels)
    raising = sp.diags_array(np.sqrt(j * (j + 1) - z[1:] * (z[1:] + 1)), offsets=1)
    Z, X = on_each_site(sp.diags_array(z), dims), on_each_site((raising + raising.T) / 2, dims)
    coupling = sum(a @ b for a, b in itertools.combinations(X, 2))
    return Workload(
        dims,
        sum(1.5 * Jz + Jz @ Jz for Jz in Z),
        [(coupling, lambda t, xp: xp.sin(2 * math.pi * t))],
        [(Jz, 0.05) for Jz in Z],
        superposition(dims, [0] * sites, [levels - 1] * sites),
        np.array([0.0, 1.0]),
        terminal=superposition(dims, [1] * sites, [levels - 2] * sites),
    )


def _qubits(count: int) -> tuple[list[Any], ...]:
    """Z, X and |1⟩⟨0| on each site."""
    single = ([[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, 0], [1, 0]])
    return tuple(on_each_site(sp.csr_array(np.array(matrix, float)), [2] * count) for matrix in single)


def chain(count: int) -> Workload:
    (Z, X, flips), dims = _qubits(count), [2] * count
    return Workload(
        dims,
        -sum(a @ b for a, b in itertools.pairwise(Z)),
        [(sum(X), lambda t, xp: xp.sin(math.pi * t / 2) ** 2)],
        [(L, 1e-3) for L in flips],
        superposition(dims, [0] * count),
        np.array([0.0, 2.0]),
    )


def damped(count: int) -> Workload:
    (Z, X, flips), dims = _qubits(count), [2] * count
    H = 50 * sum(Z) + 25 * sum(a @ b for a, b in itertools.pairwise(X))
    initial, times = superposition(dims, [0] * count), np.linspace(0, 10, 100)
    return Workload(dims, H, [], [(L, 1.0) for L in flips], initial, times, {"z": Z[-1]})


def readout(levels: int) -> Workload:
    dims = [4, levels]
    b, a = on_site(lowering(4), 0, dims), on_site(lowering(levels), 1, dims)
    amplitude = math.sqrt(levels / 2) / 25
    return Workload(
        dims,
        2 * math.pi * (-b.T @ b - 0.1 * b.T @ b.T @ b @ b + 0.05 * (a.T @ b + b.T @ a)),
        [(a + a.T, lambda t, xp: amplitude * xp.sin(math.pi * t / 50) ** 2)],
        [(a, 2 * math.pi * 0.002), (b, 2e-5)],
        superposition(dims, [0, 0], [1, 0]),
        np.array([0.0, 50.0]),
    )


def cat(levels: int) -> Workload:
    a = lowering(levels)
    return Workload(
        [levels],
        0 * a,
        [(a + a.T, lambda t, xp: 0.1 * xp.sin(math.pi * t))],
        [(a @ a - levels / 8 * sp.eye_array(levels), 1.0), (a, 0.01)],
        superposition([levels], [0]),
        np.array([0.0, 1.0]),
    )


def kerr(levels: int) -> Workload:
    a = lowering(levels)
    H = 0.1 * a.T @ a + 0.025 * a.T @ a.T @ a @ a + 2 * (a + a.T)
    initial, times = superposition([levels], [0]), np.linspace(0, 10, 100)
    return Workload([levels], H, [], [(a, 1.2), (a.T, 0.2)], initial, times, {"n": a.T @ a})


def lattice(count: int) -> Workload:
    (Z, X, flips), dims = _qubits(count), [2] * count
    H = 0.5 * sum(a @ b for a, b in itertools.pairwise(Z)) + 0.75 * sum(X)
    initial, times = superposition(dims, [1] * count), np.linspace(0, 5, 51)
    return Workload(dims, H, [], [(L, 1.0) for L in flips], initial, times, {"z": Z[0]})


def dephased(count: int) -> Workload:
    """An XXZ chain, which keeps its magnetisation."""
    (Z, _, up), dims = _qubits(count), [2] * count
    hopping: Any = sum(a @ b.T for a, b in itertools.pairwise(up))
    H = 2 * (hopping + hopping.T) + 0.7 * sum(a @ b for a, b in itertools.pairwise(Z))
    initial, times = superposition(dims, [site % 2 for site in range(count)]), np.linspace(0, 10, 51)
    return Workload(dims, H, [], [(L, 0.05) for L in Z], initial, times, {"z": Z[0]})


def xxz(count: int) -> Workload:
    """The same chain, drained at one end and fed at the other."""
    problem, up = dephased(count), _qubits(count)[2]
    problem.jumps += [(up[0].T, 1.0), (up[-1], 1.0)]
    return problem


def laser(levels: int) -> Workload:
    dims = [levels, 2]
    a, s = on_site(lowering(levels), 0, dims), on_site(lowering(2), 1, dims)
    jumps, times = [(a, 0.02), (s, 0.05), (s.T, 1.0)], np.linspace(0, 150, 101)
    return Workload(dims, a.T @ s + a @ s.T, [], jumps, superposition(dims, [0, 0]), times, {"n": a.T @ a})


def memory(levels: int) -> Workload:
    a = lowering(levels)
    jumps = [(a @ a - levels / 8 * sp.eye_array(levels), 1.0), (a, 1e-2), (a.T, 1e-3)]
    initial, times = superposition([levels], [0]), np.linspace(0, 20, 101)
    return Workload([levels], 0.05 * (a + a.T), [], jumps, initial, times, {"n": a.T @ a})


def dimer(levels: int) -> Workload:
    dims = [levels, levels]
    a, b = on_each_site(lowering(levels), dims)
    H = sum(-c.T @ c + 0.15 * c.T @ c.T @ c @ c for c in (a, b)) - 0.6 * (a.T @ b + b.T @ a) + 1.2 * (a + a.T)
    initial, times = superposition(dims, [0, 0]), np.linspace(0, 10, 101)
    return Workload(dims, H, [], [(a, 1.0), (b, 1.0)], initial, times, {"n": a.T @ a})


def optomechanics(photons: int, phonons: int) -> Workload:
    dims = [photons, phonons]
    a, b = on_site(lowering(photons), 0, dims), on_site(lowering(phonons), 1, dims)
    H = 0.4 * a.T @ a + b.T @ b + 0.3 * a.T @ a @ (b + b.T) + 0.15 * (a + a.T)
    jumps, times = [(a, 0.3), (b, 4.5e-3), (b.T, 1.5e-3)], np.linspace(0, 100, 101)
    return Workload(dims, H, [], jumps, superposition(dims, [0, 0]), times, {"n": b.T @ b})


def bistable(levels: int) -> Workload:
    """A Kerr oscillator whose switching between its two branches slows exponentially with the size."""
    a = lowering(levels)
    H = -3 * a.T @ a + 4 / levels * a.T @ a.T @ a @ a + 0.26 * math.sqrt(levels) * (a + a.T)
    initial, times = superposition([levels], [0]), np.linspace(0, 100, 101)
    return Workload([levels], H, [], [(a, 1.0)], initial, times, {"n": a.T @ a})


def lab_frame(levels: int) -> Workload:
    dims = [3, levels]
    b, a = on_site(lowering(3), 0, dims), on_site(lowering(levels), 1, dims)
    return Workload(
        dims,
        2 * math.pi * (5 * b.T @ b - 0.11 * b.T @ b.T @ b @ b + 7 * a.T @ a + 0.08 * (a + a.T) @ (b + b.T)),
        [(2 * math.pi * 0.012 * (a + a.T), lambda t, xp: xp.cos(2 * math.pi * 7.003 * t))],
        [(a, 2 * math.pi * 4e-3), (b, 3e-5)],
        superposition(dims, [0, 0], [1, 0]),
        np.linspace(0, 30, 101),
        {"n": a.T @ a},
    )


@dataclass
class Steering:
    """A control problem: a drift, the operators that the controls multiply, and a pulse."""

    drift: Workload
    operators: list[Any]
    u: np.ndarray

    def problem(self) -> tuple[lk.ControlProblem, np.ndarray]:
        drift, controls = self.drift, [lk.Control(V) for V in self.operators]
        targets = [(drift.initial, drift.terminal)]
        return lk.ControlProblem(drift.model(), controls, targets, drift.times[-1], self.u.shape[1]), self.u


def steering(levels: int, slices: int, controls: int = 4) -> Steering:
    """A transmon of four levels and a cavity, driven towards a coherent state. Times are in ns."""
    dims = [4, levels]
    b, a = on_site(lowering(4), 0, dims), on_site(lowering(levels), 1, dims)
    H = 2 * math.pi * (-0.1 * b.T @ b.T @ b @ b - 0.002 * b.T @ b @ a.T @ a)
    target = np.kron(
        [1, 1, 0, 0], np.cumprod([1, *(-1j * math.sqrt(levels / 8) / np.sqrt(np.arange(1, levels)))])
    )
    initial, times = superposition(dims, [0, 0]), np.array([0.0, 40.0])
    drift = Workload(
        dims, H, [], [(b, 5e-5), (a, 1e-5)], initial, times, terminal=target / np.linalg.norm(target)
    )
    envelope = np.sin(np.pi * (np.arange(slices) + 0.5) / slices) ** 2
    u = np.outer([math.sqrt(levels / 8) / 20, -0.04, 0.01, 0.01], envelope)
    operators = [a + a.T, 1j * (b - b.T), b + b.T, 1j * (a - a.T)]
    return Steering(drift, operators[:controls], u[:controls])


def workload(name: str) -> Workload:
    """From a name like "chain-10" or "ising-4x5"."""
    family, _, sizes = name.rpartition("-")
    builders: dict[str, Callable[..., Workload]] = {
        builder.__name__.replace("_", "-"): builder
        for builder in (
            ising,
            chain,
            damped,
            readout,
            cat,
            kerr,
            lattice,
            dephased,
            xxz,
            laser,
            memory,
            lab_frame,
            dimer,
            optomechanics,
            bistable,
        )
    }
    return builders[family](*map(int, sizes.split("x")))
