"""The explicit Lindbladian takes the memory of its entries, however many jumps add to them."""

import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest
import qutip
import scipy.linalg
import scipy.sparse as sp

import lindkit as lk
import lindkit.qutip as switch
from lindkit.machine import memory
from lindkit.testing import make_superoperator
from reference import Plain, gaussian, ket, operator_norm, projector, trace_norm


@contextmanager
def within(megabytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] <= 1e6 * megabytes
    finally:
        tracemalloc.stop()


class Secular:
    """One jump for each pair of the columns of V. Populations obey a rate equation, and coherences decay alone."""

    def __init__(self, V, count=None, seed=0):
        rng, m = np.random.default_rng(seed), len(V)
        self.V, self.energies, self.rates = V, rng.normal(size=m), rng.uniform(size=(m, m)) / m
        if count:
            self.rates *= rng.permutation(m * m).reshape(m, m) < count
        self.H = V * self.energies @ V.conj().T
        roots, form = np.sqrt(self.rates), sp.csr_array if count else np.asarray
        self.jumps = [form(roots[i, j] * np.outer(V[:, i], V[:, j].conj())) for i, j in np.argwhere(roots)]
        self.moves = self.rates - np.diag(self.rates.sum(axis=0))

    def solve(self, rho, t, adjoint=False):
        V, z = self.V, (1j if adjoint else -1j) * self.energies - self.rates.sum(axis=0) / 2
        rho = V.conj().T @ rho @ V
        populations = scipy.linalg.expm(t * (self.moves.T if adjoint else self.moves)) @ rho.diagonal()
        rho = rho * np.exp(t * (z[:, None] + z.conj()))
        np.fill_diagonal(rho, populations)
        return V @ rho @ V.conj().T


def dense_jumps(m):
    return Secular(np.linalg.qr(gaussian(np.random.default_rng(1), m, m))[0])


def by_step(H, jumps, psi, t):
    solver = switch.MESolver(qutip.Qobj(H), [qutip.Qobj(L) for L in jumps])
    solver.start(qutip.Qobj(psi), 0)
    return solver.step(t).full()


def by_mesolve(H, jumps, psi, t):
    return (
        switch.mesolve(qutip.Qobj(H), qutip.Qobj(psi), [0, t], list(map(qutip.Qobj, jumps))).states[1].full()
    )


def by_propagator(H, jumps, psi, t):
    return (lk.propagator(lk.Model(H, jumps), t) @ projector(psi).ravel("F")).reshape(H.shape, order="F")


def by_forward(H, jumps, psi, t, **settings):
    return lk.forward(lk.Model(H, jumps), psi, [0, t], **settings).final.dense()


SIZES = pytest.mark.parametrize("m", [18, pytest.param(32, marks=pytest.mark.long)])


@SIZES
@pytest.mark.parametrize("driver", [by_forward, by_mesolve, by_propagator, by_step])
def test_a_dense_jump_for_each_pair_of_eigenstates(driver, m):
    model = dense_jumps(m)
    with within(100 + 400e-6 * m**4):
        rho = driver(model.H, model.jumps, ket(m, 0), 2.0)
    assert trace_norm(rho - model.solve(projector(ket(m, 0)), 2.0)) <= 1e-6


@pytest.mark.parametrize("stepper", ["auto", "blocks"])
def test_their_adjoint(stepper):
    model, Q = dense_jumps(18), projector(ket(18, 0))
    with within(140):
        q = lk.adjoint(lk.Model(model.H, model.jumps), Q, [0, 2], stepper=stepper).final.dense()
    assert operator_norm(q - model.solve(Q, 2.0, adjoint=True)) <= 1e-6


@pytest.mark.parametrize("resolvent", ["auto", "lu"])
def test_their_steady_state(resolvent):
    model = dense_jumps(24)
    with within(250):
        rho = lk.steady_state(lk.Model(model.H, model.jumps), resolvent=resolvent).final.dense()
    assert trace_norm(rho - model.solve(np.eye(24) / 24, 200.0)) <= 1e-6


@pytest.mark.parametrize("stepper", ["auto", "blocks"])
def test_a_thousand_jumps_of_one_entry(stepper):
    model, psi = Secular(np.eye(200), 1000), np.ones(200) / 200**0.5
    with within(150):
        rho = by_forward(model.H, model.jumps, psi, 30.0, stepper=stepper)
    assert trace_norm(rho - model.solve(projector(psi), 30.0)) <= 1e-6


@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_entries_of_overlapping_jumps_between_sectors(seed, adjoint):
    rng = np.random.default_rng(seed)
    sectors = np.sort(rng.integers(6, size=(m := rng.integers(5, 28))))
    H = gaussian(rng, m, m) * (sectors[:, None] == sectors)
    fill = rng.choice([0.05, 0.3, 1])
    jumps = [
        gaussian(rng, m, m)
        * (sectors[:, None] == sectors - rng.integers(2))
        * (rng.uniform(size=(m, m)) < fill)
        for _ in range(40)
    ]
    plain = Plain([(H + H.conj().T, 1.0)], [([(L, 1.0)], 1.0) for L in jumps])
    operator = make_superoperator(plain.model(), adjoint=adjoint)
    vector, S = rng.normal(size=operator.size), plain.liouvillian(0)
    exact = ((S.conj().T if adjoint else S) @ operator.unpack(vector).ravel()).reshape(m, m)
    assert operator.unpack(operator.matrix() @ vector) == pytest.approx(exact, abs=1e-10)
    start = projector(ket(m, 0 if adjoint else m - 1))
    result = (lk.adjoint if adjoint else lk.forward)(plain.model(), start, [0, 0.01], stepper="blocks")
    exact = plain.solve(start, [0, 0.01], adjoint)[0 if adjoint else -1]
    assert operator_norm(result.final.dense() - exact) <= 1e-6


def test_one_dense_jump_among_many_sparse_ones_in_little_memory(monkeypatch):
    """Its matrix would take 3 GB, which the jumps' mean size does not show."""
    monkeypatch.setattr(memory, "available_bytes", lambda: 2e8)
    m, rng = 64, np.random.default_rng(2)
    H, psi = np.diag(rng.normal(size=m)), ket(m, 0)
    jumps = [gaussian(rng, m, m) / m, *(0.1 * np.outer(ket(m, k % m), ket(m, k // 3)) for k in range(150))]
    exact = by_forward(H, jumps, psi, 0.5, stepper="liouville", tol=1e-9)
    with within(200):
        for driver in (by_forward, by_step):
            assert trace_norm(driver(H, jumps, psi, 0.5) - exact) <= 1e-6
        with pytest.raises(lk.InputError, match="memory"):
            by_forward(H, jumps, psi, 0.5, stepper="blocks")
        with pytest.raises(lk.InputError, match="memory"):
            lk.steady_state(lk.Model(H, jumps), resolvent="lu")
        with pytest.raises(lk.InputError, match="memory"):
            make_superoperator(lk.Model(H, jumps)).matrix()


def test_liouville_takes_no_matrix_powers_beyond_the_memory_limit():
    model, psi = dense_jumps(16), ket(16, 0)
    own = lk.Model(model.H, model.jumps[:3])
    free, tight = (lk.forward(own, psi, [0, 1e3], stepper="liouville", memory_limit=n) for n in (None, 5e6))
    assert tight.stats["operator_products"] > free.stats["operator_products"]
    assert trace_norm(tight.final.dense() - free.final.dense()) <= 2e-6
