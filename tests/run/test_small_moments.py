"""Positive observables in a transient, where they are far smaller than `tol`."""

import functools
from typing import NamedTuple

import numpy as np
import pytest
import qutip
import scipy.sparse as sp
from scipy.linalg import expm

import lindkit as lk
import lindkit.qutip as lq


def lowering(levels):
    return np.diag(np.sqrt(np.arange(1, levels)), 1)


def liouvillian(H, jumps):
    one, A = np.eye(len(H)), -1j * H - 0.5 * sum(L.conj().T @ L for L in jumps)
    return np.kron(A, one) + np.kron(one, A.conj()) + sum(np.kron(L, L.conj()) for L in jumps)


class Graded(NamedTuple):
    H: np.ndarray
    jumps: list
    moments: dict
    times: np.ndarray
    exact: dict

    @property
    def vacuum(self):
        return np.eye(len(self.H))[0]


@functools.cache
def graded(seed):
    """Weakly driven Kerr modes. In ρ/(drive^n ⊗ drive^n) all entries are of order one, so `expm` serves."""
    rng = np.random.default_rng(seed)
    levels, count = [(6, 1), (14, 1), (4, 2)][seed % 3]
    one, drive = np.eye(levels), 10 ** rng.uniform(-5, -2)
    modes = (
        [np.kron(lowering(levels), one), np.kron(one, lowering(levels))] if count == 2 else [lowering(levels)]
    )
    a, b = modes[0], modes[-1]
    H = sum(rng.normal() * c.T @ c + rng.uniform(0.1, 2) * c.T @ c.T @ c @ c for c in modes)
    H = H + rng.uniform(0.5, 2) * (a.T @ b + b.T @ a) + drive * (a + a.T)
    jumps, times = [rng.uniform(0.5, 1.2) * c for c in modes], np.linspace(0, 6, 31)
    mixed = a + 0.7j * b
    moments = {
        "n": a.T @ a,
        "pairs": b.T @ b.T @ b @ b,
        "triples": a.T @ a.T @ a.T @ a @ a @ a,
        "mixed pairs": (mixed @ mixed).conj().T @ mixed @ mixed,
    }
    sizes = drive ** sum(c.T @ c for c in modes).diagonal().round()
    sizes = np.kron(sizes, sizes)
    step = expm(times[1] * liouvillian(H, jumps) * sizes / sizes[:, None])
    vectors = [np.eye(len(sizes))[0]]
    for _ in times[1:]:
        vectors.append(step @ vectors[-1])
    exact = {name: (np.array(vectors) * sizes @ O.T.ravel()).real for name, O in moments.items()}
    return Graded(H, jumps, moments, times, exact)


def assert_not_negative(case, expect, matrices=()):
    for name, O in case.moments.items():
        assert expect is None or np.real(expect[name]).min() >= 0
        for rho in matrices:
            assert np.sum(O.T * rho).real >= -1e-13 * np.abs(O.T * rho).sum()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("stepper", ["auto", "blocks", "liouville", "lr-kraus4", "lr-tangent"])
@pytest.mark.parametrize("is_driven", [False, True])
def test_no_moment_is_negative(seed, stepper, is_driven):
    case = graded(seed)
    model = lk.Model([(case.H, (lambda t: np.cos(t / 2)) if is_driven else 1)], case.jumps)
    solve = functools.partial(lk.forward, model, case.vacuum, case.times, stepper=stepper, tol=1e-4)
    assert_not_negative(case, solve(observables=case.moments).expect)
    assert_not_negative(case, None, [state.dense() for state in solve(store_states=True).states])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("stepper", ["auto", "liouville"])
def test_no_value_of_the_adjoint_is_negative(seed, stepper):
    case = graded(seed)
    kets = dict(enumerate(np.eye(len(case.H))))
    result = lk.adjoint(
        lk.Model(case.H, case.jumps),
        case.moments["triples"],
        case.times,
        observables=kets,
        stepper=stepper,
        store_states=True,
        tol=1e-4,
    )
    assert min(values.min() for values in result.expect.values()) >= 0
    assert min(state.populations().min() for state in result.states) >= 0


@pytest.mark.parametrize("seed", range(6))
def test_no_moment_of_the_switch_is_negative(seed):
    case = graded(seed)
    H, c_ops, psi = qutip.Qobj(case.H), list(map(qutip.Qobj, case.jumps)), qutip.Qobj(case.vacuum)
    e_ops = {name: qutip.Qobj(O) for name, O in case.moments.items()}
    result = lq.mesolve(H, psi, case.times, c_ops, e_ops=e_ops, options={"store_states": True})
    assert_not_negative(case, result.e_data, [state.full() for state in result.states])
    solver = lq.MESolver(H, c_ops)
    solver.start(psi, 0)
    assert_not_negative(case, None, [solver.step(t).full() for t in case.times[1:]])


@pytest.mark.parametrize("seed", range(6))
def test_a_fixed_grid_gives_each_moment_to_its_own_size(seed):
    case = graded(seed)
    model, settings = lk.Model(case.H, case.jumps), {"stepper": "kraus4", "expm": "dense", "steps": 120}
    result = lk.forward(model, case.vacuum, case.times, observables=case.moments, **settings)
    for name, exact in case.exact.items():
        assert result.expect[name] == pytest.approx(exact, rel=1e-4, abs=0)


@pytest.mark.parametrize("seed", [0, 3, 6, 9])
@pytest.mark.parametrize("spectators", [1, 50])
def test_stored_states_keep_their_small_populations(seed, spectators):
    """Beside enough levels that it never reaches, a matrix comes back as a factor."""
    case = graded(seed)

    def widened(O):
        return sp.kron(sp.eye_array(spectators), O)

    model = lk.Model(widened(case.H), list(map(widened, case.jumps)))
    start = np.eye(spectators * len(case.H))[0]
    states = lk.forward(model, start, case.times, store_states=True, stepper="auto").states
    for name, O in case.moments.items():
        found = [state.expect(widened(O)) for state in states]
        assert found == pytest.approx(case.exact[name], rel=1e-4, abs=0)


@pytest.mark.parametrize("seed", [0, 2, 5])
def test_a_run_keeps_the_small_populations_of_its_start(seed):
    case = graded(seed)
    model, settings = lk.Model(case.H, case.jumps), {"stepper": "kraus4", "expm": "dense", "steps": 60}
    order = np.random.default_rng(seed).permutation(len(case.H))
    middle = lk.forward(model, case.vacuum, case.times[:16], **settings).final.dense()

    def shuffled(O):
        return O[np.ix_(order, order)]

    model = lk.Model(shuffled(case.H), list(map(shuffled, case.jumps)))
    watched = {name: shuffled(O) for name, O in case.moments.items()}
    result = lk.forward(model, shuffled(middle), case.times[15:], observables=watched, **settings)
    for name, exact in case.exact.items():
        assert result.expect[name] == pytest.approx(exact[15:], rel=1e-4, abs=0)


@pytest.mark.parametrize("from_states", [False, True])
@pytest.mark.parametrize(("levels", "kerr"), [(30, 0.075), (36, 0.06)])
def test_a_moment_that_grows_from_the_vacuum(from_states, levels, kerr):
    a, times = qutip.destroy(levels), np.logspace(-2, 1.5, 500)
    lift = a.dag() * (a.dag() * a - 1.01)
    H, moments = kerr * a.dag() ** 2 * a**2 + 0.3 * (lift + lift.dag()), [a.dag() * a, a.dag() ** 2 * a**2]
    result = lq.mesolve(H, qutip.basis(levels, 0), times, [a], e_ops=None if from_states else moments)
    n, pairs = qutip.expect(moments, result.states) if from_states else result.expect
    k = np.abs(times - 0.02242).argmin()
    # So early, eight levels are as good as all.
    L = liouvillian(H.full()[:8, :8], [lowering(8)])
    populations = expm((times[k] - times[0]) * L)[::9, 0].real
    exact = populations @ (np.arange(8) * np.arange(-1, 7)) / (populations @ np.arange(8)) ** 2
    assert pairs[k] / n[k] ** 2 == pytest.approx(exact, rel=1e-4)
    assert exact == pytest.approx(9.80e-5, rel=1e-3) or levels != 30
    assert pairs.min() >= 0


@pytest.mark.parametrize("levels", [8, 150, 1100])
def test_an_indefinite_observable_keeps_its_negative_values(levels):
    """Each has no negative entry on its diagonal; the second has no negative 2 × 2 minor either."""
    hopping = sp.eye_array(levels, k=1) + sp.eye_array(levels, k=-1)
    psi, one = (-1.0) ** np.arange(levels) / levels**0.5, sp.eye_array(levels)
    watched = {"faint": 1e-30 * hopping, "shifted": hopping + 1.5 * one}
    result = lk.forward(lk.Model(one), psi, [0, 1], observables=watched)
    for name, O in watched.items():
        assert result.expect[name] == pytest.approx(psi @ O @ psi, rel=1e-9, abs=0)
        assert result.expect[name].max() < 0


def test_an_extrapolated_sample_is_not_negative():
    a = lowering(6)
    model, top = lk.Model(0.3 * (a + a.T), [(a, 3.0), (a.T @ a, 1.0)]), np.eye(6)[5]
    result = lk.sample(model, top, np.linspace(0, 6, 13), dict(enumerate(np.eye(6))), rank=2, replicas=8)
    assert min(values.min() for values in result.expect.values()) >= 0
