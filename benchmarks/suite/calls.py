"""Small calls of the kinds that QuTiP's users make, each as the arguments of `mesolve`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import qutip as qt

# H, the state, the times, the collapse operators and the observables. With no observables, states are stored.
Call = tuple[Any, Any, Any, list[Any], list[Any]]
_X, _Z, _LOWER = qt.sigmax(), qt.sigmaz(), qt.destroy(2)


def one_gate() -> Call:
    """A qubit, to one time."""
    return _X + 0.3 * _Z, qt.fock_dm(2, 0), [0, 0.2], [0.1 * _LOWER], []


def ramsey() -> Call:
    """A qubit with dephasing and decay, at 400 times."""
    return (
        3 * _Z,
        (qt.basis(2, 0) + qt.basis(2, 1)).unit(),
        np.linspace(0, 12, 400),
        [0.2 * _Z, 0.3 * _LOWER],
        [_X],
    )


def squeezing() -> Call:
    """A closed mode of 60 levels, with 300 kets stored."""
    a = qt.destroy(60)
    return a.dag() * a + 0.3 * (a * a + a.dag() * a.dag()), qt.basis(60, 0), np.linspace(0, 15, 300), [], []


def driven_cavity() -> Call:
    """A Kerr mode of 15 levels with loss, which conserves nothing."""
    a = qt.destroy(15)
    H = 0.5 * a.dag() * a + 0.1 * a.dag() ** 2 * a**2 + 0.8 * (a + a.dag())
    return H, qt.basis(15, 0), np.linspace(0, 20, 200), [0.5 * a], [a.dag() * a, a]


def superradiance() -> Call:
    """A spin of 41 levels that decays as one."""
    lower, z = qt.jmat(20, "-"), qt.jmat(20, "z")
    return z, qt.basis(41, 0), np.linspace(0, 3, 150), [0.4 * lower], [z]


def three_atoms() -> Call:
    """Three excited atoms in a lossy cavity: 48 levels, and a conserved number."""
    dims = [6, 2, 2, 2]
    a, *atoms = (qt.expand_operator(qt.destroy(size), dims, k).to("csr") for k, size in enumerate(dims))
    H = sum((1 + 0.1 * k) * (a.dag() * s + s.dag() * a) for k, s in enumerate(atoms))
    return (
        H,
        qt.basis(dims, [0, 1, 1, 1]),
        np.linspace(0, 20, 200),
        [0.4 * a, *(0.1 * s for s in atoms)],
        [a.dag() * a],
    )


def gaussian_pulse() -> Call:
    """A transmon of five levels under a function that takes only scalars."""
    b = qt.destroy(5)
    H = [-(b.dag() ** 2) * b**2, [b + b.dag(), lambda t: 0.18 * math.exp(-(((t - 15) / 5) ** 2))]]
    return H, qt.basis(5, 0), np.linspace(0, 30, 300), [0.01 * b], [b.dag() * b]


def short_pulse() -> Call:
    """A qubit under a ramp, to one time."""
    return [_Z, [_X, lambda t: 0.5 * t]], qt.basis(2, 0), [0, 1], [0.1 * _LOWER], []


def annealing() -> Call:
    """Seven closed spins, with two functions."""
    x, z = ([qt.expand_operator(o, [2] * 7, k).to("csr") for k in range(7)] for o in (_X, _Z))
    bonds = sum(math.cos(3 * k) * z[k] * z[k - 1] for k in range(7))
    H = [[-sum(x), lambda t: 1 - t / 20], [bonds, lambda t: t / 20]]
    return H, qt.Qobj(np.ones(128) / 128**0.5, dims=[[2] * 7, [1] * 7]), np.linspace(0, 20, 100), [], [bonds]


def modulated_cavity() -> Call:
    """A mode of 30 levels with loss, heating and a periodic drive."""
    a = qt.destroy(30)
    H = [a.dag() * a, [a + a.dag(), lambda t: 0.4 * np.cos(1.1 * t)]]
    return H, qt.basis(30, 0), np.linspace(0, 30, 300), [0.45 * a, 0.1 * a.dag()], [a.dag() * a]


CALLS: dict[str, Callable[[], Call]] = {
    call.__name__.replace("_", "-"): call
    for call in (
        one_gate,
        ramsey,
        squeezing,
        driven_cavity,
        superradiance,
        three_atoms,
        gaussian_pulse,
        short_pulse,
        annealing,
        modulated_cavity,
    )
}


def solved(mesolve: Any, call: Call, **options: Any) -> Any:
    *arguments, e_ops = call
    return mesolve(*arguments, e_ops=e_ops, options={"nsteps": 10**8, **options})
