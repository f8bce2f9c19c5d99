"""Small models whose states grow far more mixed than a rank of four, with answers that are not lindkit's."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import lindkit as lk
from reference import Plain, destroy, ket, operator_norm

X, Z, LOWER = np.array([[0, 1], [1, 0.0]]), np.diag([1.0, -1]), destroy(2)


def on_sites(operator, count):
    return [np.kron(np.kron(np.eye(2**k), operator), np.eye(2 ** (count - k - 1))) for k in range(count)]


class Case(NamedTuple):
    plain: Plain
    state: np.ndarray
    times: np.ndarray
    observable: np.ndarray
    adjoint: bool = False

    def sample(self, **settings):
        observables = {"o": sp.csr_array(self.observable)}
        return lk.sample(
            self.plain.model(), self.state, self.times, observables, adjoint=self.adjoint, **settings
        )

    def exact(self):
        states = self.plain.solve(self.state, list(self.times), self.adjoint)
        return np.array([np.trace(self.observable @ rho) for rho in states])

    def scale(self):
        size = 1 if self.state.ndim == 1 else np.linalg.norm(self.state, 2 if self.adjoint else "nuc")
        return size * operator_norm(self.observable)


def _chain(jumps, stop, field=0.8, count=4):
    z, x = on_sites(Z, count), on_sites(X, count)
    H = 0.5 * sum(a @ b for a, b in itertools.pairwise(z))
    channels = [([(L, 1)], rate) for single, rate in jumps for L in on_sites(single, count)]
    return Case(Plain([(H, 1), (sum(x), field)], channels), ket(2**count, 5), np.linspace(0, stop, 3), z[0])


def _bosons():
    a = destroy(12)
    H = 0.05 * a.T @ a.T @ a @ a + 0.5 * (a + a.T)
    return Case(Plain([(H, 1)], [([(a, 1)], 0.3), ([(a.T, 1)], 0.2)]), ket(12, 2), np.linspace(0, 1, 3), a)


def _drive():
    case = _chain([(LOWER, lambda t: 0.3 + 0.2 * np.sin(t))], 1.2, lambda t: np.cos(2 * t))
    return case._replace(times=np.array([0, 0.25, 1.2]))


CASES = {
    "decay": lambda: _chain([(LOWER, 0.3)], 1.2),
    "close outputs": lambda: _chain([(LOWER, 0.3)], 1.2)._replace(times=np.linspace(0, 1.2, 12)),
    "strong dephasing": lambda: _chain([(Z, 2.0)], 0.6, 2.0),
    "bosons": _bosons,
    "drive": _drive,
    "pure again": lambda: _chain([(LOWER, 1.5)], 3, 0.0, 3)._replace(state=np.eye(8) / 8),
    "adjoint": lambda: _chain([(LOWER, 0.3)], 1.2)._replace(
        state=3 * on_sites(Z, 4)[0], observable=np.diag(ket(16, 5)), adjoint=True
    ),
}


@functools.cache
def solved(name):
    case = CASES[name]()
    return case, case.exact()
