import numpy as np
import pytest
import qutip
import scipy.sparse as sp

import lindkit as lk
from lindkit.stationary.regression import runs
from reference import LOWER, SX, SZ, Plain, destroy, driven_decaying, gaussian, ket, operator_norm, unit

DELAYS = np.linspace(0, 2, 5)


def test_a_thermal_oscillator():
    a, n, kappa = destroy(40), 0.7, 0.4
    model = lk.Model(3 * a.T @ a, [(a, kappa * (n + 1)), (a.T, kappa * n)])
    g1 = np.exp((3j - kappa / 2) * DELAYS)
    assert lk.correlation(model, a.T, a, DELAYS) == pytest.approx(n * g1, abs=1e-7)
    assert lk.correlation(model, a, None, DELAYS, left=a.T) == pytest.approx(n * g1.conj(), abs=1e-7)
    assert lk.correlation(model, a.T @ a, a, DELAYS, left=a.T) == pytest.approx(
        n**2 * (1 + abs(g1) ** 2), abs=1e-7
    )


def test_antibunching_under_a_weak_drive():
    """g² = (1 − e^{−τ/2})², where the intensity is 1e-8."""
    model, P = lk.Model(5e-5 * SX, [LOWER]), LOWER.T @ LOWER
    g2 = lk.correlation(model, P, LOWER, DELAYS, left=LOWER.T) / 1e-16
    assert g2 == pytest.approx((1 - np.exp(-DELAYS / 2)) ** 2, abs=1e-4)


@pytest.mark.parametrize("driven", [False, True])
def test_two_times(driven):
    rng, plain, times = np.random.default_rng(5), driven_decaying(4), [0.3, 0.5, 1.1]
    if not driven:
        plain = Plain(plain.hamiltonian[:1], [(plain.jumps[0][0], 0.5)])
    (A, B, C), psi = (M / operator_norm(M) for M in gaussian(rng, 3, 4, 4)), unit(gaussian(rng, 4))
    exact = [
        [np.trace(A @ sigma) for sigma in plain.solve(B @ rho @ C, t + DELAYS)]
        for t, rho in zip(times, plain.solve(psi, times), strict=True)
    ]
    found = lk.correlation(plain.model(), A, B, DELAYS, psi, left=C, times=times)
    assert found == pytest.approx(np.array(exact), abs=1e-8)
    by_runs = lk.correlation(plain.model(), A, B, DELAYS, psi, left=C, times=times, seed=1)
    assert by_runs == pytest.approx(np.array(exact), abs=1e-8)
    shuffled = lk.correlation(plain.model(), A, B, DELAYS[[3, 1, 3]], psi, left=C, times=times[:1])
    assert shuffled == pytest.approx(found[:1, [3, 1, 3]], abs=1e-8)


def test_a_constant_model_takes_two_runs_for_any_grid(monkeypatch):
    backward, solved = [], runs.solved
    monkeypatch.setattr(runs, "solved", lambda *given: backward.append(given[4]) or solved(*given))
    times = np.linspace(0, 3, 40)
    found = lk.correlation(lk.Model(None, [LOWER]), LOWER.T, LOWER, DELAYS, ket(2, 1), times=times)
    assert found == pytest.approx(np.exp(-times[:, None] - DELAYS / 2), abs=1e-8)
    assert backward == [False, True]


def test_a_large_model_keeps_its_low_rank():
    m, alpha = 5000, 1.5
    a = sp.diags_array(np.sqrt(np.arange(1.0, m)), offsets=1)
    psi = np.zeros(m)
    psi[:30] = unit(np.cumprod([1, *(alpha / np.sqrt(np.arange(1, 30)))]))
    found = lk.correlation(lk.Model(a.T @ a, [(a, 0.2)]), a.T, a + 1j * a.T, DELAYS, psi)
    assert found == pytest.approx((1 + 1j) * alpha**2 * np.exp((1j - 0.1) * DELAYS), abs=1e-6)
    G2 = lk.correlation(lk.Model(a.T @ a, [(a, 0.2)]), a.T @ a, a, DELAYS, psi, left=a.T)
    assert pytest.approx(alpha**4 * np.exp(-0.2 * DELAYS), rel=1e-5) == G2


def test_the_periodic_steady_state_at_each_phase():
    model, period = lk.Model([SZ, (SX, lambda t: np.cos(2 * t))], [LOWER]), np.pi
    times = np.array([0.4, 1.0])
    settled = lk.forward(model, ket(2, 0), [0, 20 * period + 0.4], tol=1e-10).final
    expected = lk.correlation(model, LOWER.T, LOWER, DELAYS, settled, times=times)
    assert lk.correlation(model, LOWER.T, LOWER, DELAYS, times=times, period=period) == pytest.approx(
        expected, abs=2e-8
    )


def test_zeros_and_shapes():
    model = lk.Model(SZ, [LOWER])
    assert not lk.correlation(model, LOWER.T, LOWER, DELAYS, ket(2, 0)).any()
    assert not lk.correlation(model, 0 * SX, SX, DELAYS, ket(2, 0), times=[0, 1]).any()
    assert lk.correlation(model, SX, SX, [0], times=[0, 1, 2]) == pytest.approx(np.ones((3, 1)))
    assert lk.correlation(model, SX, SX, [0], ket(2, 1), times=[0, 1]) == pytest.approx(np.ones((2, 1)))
    assert lk.correlation(model, SX, SX, []).shape == (0,)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"delays": [-1, 0]}, "must not be negative"),
        ({"left": np.eye(3)}, "left must have the model's shape"),
        ({"times": [1, 0]}, "times must ascend"),
        ({"state": ket(2, 0), "period": 1}, "no use beside state"),
        ({"toll": 1}, "did you mean 'tol'"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(lk.InputError, match=message):
        lk.correlation(lk.Model(SX, [LOWER]), SX, SX, **{"delays": [0, 1]} | keywords)


@pytest.mark.parametrize("drive", [0.1, 1e-3])
def test_a_small_correlation_of_a_driven_model_from_the_vacuum(drive):
    a, delays, starts = destroy(5), np.linspace(0, 10, 11), [0, 1, 2]
    n = a.conj().T @ a
    model = lk.Model([2 * (n @ n - n), (a + a.conj().T, lambda t: drive * np.cos(t))], [a])
    found = lk.correlation(model, n, a, delays, ket(5, 0), left=a.conj().T, times=starts)
    b = qutip.destroy(5)
    H = [2 * b.dag() ** 2 * b**2, [b + b.dag(), lambda t: drive * np.cos(t)]]
    options = {"atol": 1e-24, "rtol": 1e-10, "nsteps": 10**6}
    exact = qutip.correlation_3op_2t(
        H, qutip.basis(5, 0), starts, delays, [b], b.dag(), b.dag() * b, b, options=options
    )
    assert found == pytest.approx(exact, rel=1e-4, abs=0)
