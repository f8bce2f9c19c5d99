"""Small populations, and what is made from them, are right relative to their own size."""

import functools

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import graded
import lindkit as lk
from graded import Graded, lowerings
from reference import LOWER, destroy, gaussian, ket

RESOLVENTS = ("lu", "sylvester")
DELAYS, FREQUENCIES = np.array([0, 0.01, 0.5, 3, 20, 100]), np.array([-3, 0, 0.4])


def members(kinds):
    quick = [(kind, 0, weak) for kind in kinds for weak in (1e-3, 1e-6)]
    wider = [(kind, seed, 10 ** (-1 - 0.8 * seed)) for kind in kinds for seed in range(1, 7)]
    cases = [*quick, *(pytest.param(*case, marks=pytest.mark.long) for case in wider)]
    return pytest.mark.parametrize(("kind", "seed", "weak"), cases)


@functools.cache
def member(kind, seed, weak):
    return kind(np.random.default_rng(seed), weak)


def three_digits(exact, smallest=1e-24):
    return pytest.approx(exact, rel=5e-4, abs=5e-4 * smallest)


def of_the_largest(exact, share):
    return pytest.approx(exact, rel=0, abs=share * abs(exact).max())


def check_state(rho, exact):
    assert rho.diagonal().real == three_digits(exact.diagonal().real)
    assert rho.diagonal().real.min() >= 0
    scales = np.sqrt(rho.diagonal().real + 1e-290)
    assert np.linalg.eigvalsh(rho / np.outer(scales, scales)).min() > -1e-13


@members(graded.FAMILY)
def test_populations(kind, seed, weak):
    case = member(kind, seed, weak)
    for resolvent in RESOLVENTS:
        for state in (None, ket(len(case.H), 1)):
            result = lk.steady_state(case.model(), state, tol=1e-4, resolvent=resolvent)
            check_state(result.final.dense(), case.rho)


@members(graded.FAMILY)
def test_populations_that_depend_on_the_start(kind, seed, weak):
    """Beside an idle qubit, which keeps its own small population."""
    case, idle = member(kind, seed, weak), np.array([1, 1e-4]) / np.hypot(1, 1e-4)
    model = lk.Model(np.kron(case.H, np.eye(2)), [np.kron(L, np.eye(2)) for L in case.jumps])
    for resolvent in RESOLVENTS:
        result = lk.steady_state(model, np.kron(ket(len(case.H), 1), idle), resolvent=resolvent)
        check_state(result.final.dense(), np.kron(case.rho, np.outer(idle, idle)))


@members([kind for kind in graded.FAMILY if kind is not graded.dark_resonance])
def test_correlations(kind, seed, weak):
    case = member(kind, seed, weak)
    a, b, model = case.first, case.second, case.model()
    G2 = case.correlation(b.T @ b, a @ case.rho @ a.T, DELAYS)
    for state in (None, case.rho):
        rows = lk.correlation(model, b.T @ b, a, DELAYS, state, left=a.T)
        assert rows == three_digits(G2)
        rows = lk.correlation(model, b.T @ b, a, DELAYS, state, left=a.T, times=[0, 2])
        assert rows == of_the_largest(np.array([G2, G2]), 1e-4)
    G1 = case.correlation(a.T, a @ case.rho, DELAYS)
    assert lk.correlation(model, a.T, a, DELAYS) == of_the_largest(G1, 1e-5)
    assert lk.correlation(model, a, None, DELAYS, left=a.T) == of_the_largest(G1.conj(), 1e-5)


@members(graded.FAMILY)
def test_spectra(kind, seed, weak):
    case = member(kind, seed, weak)
    exact = case.spectrum(case.first.T, case.first, FREQUENCIES)
    for resolvent in RESOLVENTS:
        found = lk.spectrum(case.model(), case.first.T, case.first, FREQUENCIES, resolvent=resolvent)
        assert found == of_the_largest(exact, 1e-4)


@members([graded.blockade, graded.sensors, graded.cold_ladder, graded.cascade])
def test_the_switch(kind, seed, weak):
    qutip, switch = pytest.importorskip("qutip"), pytest.importorskip("lindkit.qutip")
    case = member(kind, seed, weak)
    H, a, *jumps = map(qutip.Qobj, (case.H, case.first, *case.jumps))
    rho = switch.steadystate(H, jumps)
    check_state(rho.full(), case.rho)
    number = case.first.T @ case.first
    G2 = case.correlation(number, case.first @ case.rho @ case.first.T, DELAYS)
    for state in (None, rho):
        found = switch.correlation_3op_1t(H, state, DELAYS, jumps, a.dag(), a.dag() * a, a)
        assert found == three_digits(G2)
        g2, _ = switch.coherence_function_g2(H, state, DELAYS, jumps, a)
        assert g2 == three_digits(G2 / np.trace(number @ case.rho) ** 2, 1e-12)
    exact = case.spectrum(case.first.T, case.first, FREQUENCIES)
    assert switch.spectrum(H, FREQUENCIES, jumps, a.dag(), a) == of_the_largest(exact, 1e-4)


def test_the_photon_blockade():
    """To lowest order in the drive, g²(0) = κ² / (κ² + 4U²)."""
    a = destroy(6)
    observables = {"n": a.T @ a, "pairs": a.T @ a.T @ a @ a}
    for drive in (1e-4, 1e-6):
        found = lk.steady_state(
            lk.Model(5 * observables["pairs"] + drive * (a + a.T), [a]), None, observables
        )
        assert found.expect["pairs"] / found.expect["n"] ** 2 == pytest.approx([1 / 101], rel=1e-5)


def test_the_blockade_of_two_modes():
    qutip, switch = pytest.importorskip("qutip"), pytest.importorskip("lindkit.qutip")
    a, b = map(qutip.Qobj, lowerings(7, 7))
    H = sum(0.29 * c.dag() * c + 0.043 * c.dag() ** 2 * c**2 for c in (a, b))
    H += 3 * (a.dag() * b + b.dag() * a) + 1e-4 * (a + a.dag())
    n, pairs = qutip.expect([a.dag() * a, a.dag() ** 2 * a**2], switch.steadystate(H, [a, b]))
    assert pairs / n**2 == pytest.approx(0.005749, rel=2e-4)
    g2, _ = switch.coherence_function_g2(H, None, [0, 0.3, 40], [a, b], a)
    assert g2[[0, 2]] == pytest.approx([0.005749, 1], rel=2e-4)


def test_weakly_coupled_sensors():
    qutip, switch = pytest.importorskip("qutip"), pytest.importorskip("lindkit.qutip")
    s, p, q = jumps = list(map(qutip.Qobj, lowerings(2, 2, 2)))
    P, Q, coupling = p.dag() * p, q.dag() * q, 1e-5 * s.dag() * (p + q)
    H = 5 * (s + s.dag()) + 10 * (P - Q) + coupling + coupling.dag()
    both, first, second = qutip.expect([P * Q, P, Q], switch.steadystate(H, jumps))
    assert both / (first * second) == pytest.approx(1.42142, rel=1e-5)
    G2 = switch.correlation_3op_1t(H, None, [0, 60], jumps, p.dag(), Q, p)
    assert G2 / (first * second) == pytest.approx([1.42142, 1], rel=1e-5)


def test_the_tail_of_a_coherent_state():
    """It is ill-conditioned: rounding 𝓛's entries to doubles would change it entirely."""
    a, n = destroy(110), 20.25
    poisson = np.exp(-n) * np.cumprod([1, *(n / np.arange(1, 110))])
    result = lk.steady_state(lk.Model(2.25j * (a.T - a), [a]))
    assert result.final.populations() == three_digits(poisson)


def test_few_levels_of_a_large_space():
    a = sp.block_diag([destroy(6), sp.csr_array((300, 300))], "csr")
    model = lk.Model(5 * a.T @ a.T @ a @ a + 1e-6 * (a + a.T), [a])
    populations = lk.steady_state(model, ket(306, 0)).final.populations()
    assert populations[:3] == three_digits([1, 4e-12, 16e-24 / 202], 1e-26)


def test_a_dark_resonance_recovers():
    case = member(graded.dark_resonance, 0, 1e-5)
    s, n = case.first, case.rho[2, 2].real
    assert n < 1e-17
    G2 = lk.correlation(case.model(), s.T @ s, s, [2000, 4000], left=s.T)
    assert G2 / n**2 == three_digits([1, 1])


def test_delays_far_beyond_the_fast_rates():
    """A rare visit to a shelf, from which it takes 1e7 to return."""
    down, up = np.outer(ket(3, 0), ket(3, 2)), np.outer(ket(3, 2), ket(3, 0))
    model = lk.Model(np.diag([0, 3, 50]), [np.outer(ket(3, 0), ket(3, 1)), (up, 1e-21), (down, 1e-7)])
    delays = np.logspace(-2, 9, 12)
    G2 = lk.correlation(model, up @ down, down, delays, left=up)
    g2 = G2 / 1e-28
    assert g2 == three_digits(-np.expm1(-1e-7 * delays))


@pytest.mark.parametrize("resolvent", RESOLVENTS)
@pytest.mark.parametrize("heat", [1e-10, 1e-20])
def test_a_nearly_coherent_state_has_its_thermal_line(resolvent, heat):
    a, w = destroy(36), np.array([-2, 0.5, 1])
    model = lk.Model(a.T @ a + 1.5 * (a + a.T), [a, (a.T, heat)])
    found = lk.spectrum(model, a.T, a, w, resolvent=resolvent)
    assert found == of_the_largest(heat / ((w - 1) ** 2 + 0.25), 1e-5)


@pytest.mark.parametrize("levels", [5, 21])
@pytest.mark.parametrize("drive", [1e-3, 1e-6])
def test_a_periodic_drive(levels, drive):
    """In the frame that turns with the drive, the model is constant. Its levels above the fifth hardly matter."""
    a, w = destroy(levels), 2.0
    K = 0.3 * a.T @ a + 0.1 * a.T @ a.T @ a @ a
    turning = [(drive * a, lambda t: np.exp(1j * w * t)), (drive * a.T, lambda t: np.exp(-1j * w * t))]
    model, few = lk.Model([K + w * a.T @ a, *turning], [a]), a[:5, :5]
    case = Graded(K[:5, :5] + drive * (few + few.T), [few], few)
    populations = lk.steady_state(model, period=2 * np.pi / w).final.populations()
    assert populations[:5] == three_digits(case.rho.diagonal().real)
    G2 = case.correlation(few.T @ few, few @ case.rho @ few.T, DELAYS[:4])
    rows = lk.correlation(model, a.T @ a, a, DELAYS[:4], left=a.T, times=[0.2, 1], period=2 * np.pi / w)
    assert rows == three_digits(np.array([G2, G2]))


def test_two_times_from_the_vacuum():
    case, times = member(graded.blockade, 0, 1e-6), [0, 0.5, 2]
    a, m = case.first, len(case.H)
    vacuum, units = np.diag(ket(m, 0)), np.eye(m * m).reshape(-1, m, m)
    states = np.transpose([case.correlation(E.T, vacuum, times) for E in units]).reshape(-1, m, m)
    exact = np.array([case.correlation(a.T @ a, a @ rho @ a.T, DELAYS) for rho in states])
    found = lk.correlation(case.model(), a.T @ a, a, DELAYS, ket(m, 0), left=a.T, times=times)
    assert found == three_digits(exact, 1e-28)


def test_values_that_a_named_stepper_cannot_resolve_are_reported():
    case = member(graded.blockade, 0, 1e-6)
    with pytest.warns(lk.AccuracyWarning, match="three right digits"):
        a = case.first
        lk.correlation(case.model(), a.T @ a, a, DELAYS, left=a.T, stepper="liouville")


def test_populations_that_do_not_come_to_rest_are_reported():
    class Rough(lk.Resolvent):
        name = "rough"

        def solve(self, operator, z, b, tol):
            y = np.linalg.solve(z * np.eye(operator.size) - operator.matrix(), b)
            return y + 1e-18 * np.random.default_rng(0).standard_normal(len(b))

    with pytest.warns(lk.AccuracyWarning, match="did not come to rest"):
        result = lk.steady_state(member(graded.blockade, 0, 1e-6).model(), resolvent=Rough())
    assert 1e-16 < result.stats["population_floor"] < 1e-9


def test_large_populations_take_no_further_solve():
    H, L = gaussian(np.random.default_rng(0), 2, 6, 6)
    assert lk.steady_state(lk.Model(H + H.conj().T, [L])).stats["solves"] == 2
    assert lk.steady_state(member(graded.blockade, 0, 1e-6).model()).stats["solves"] <= 4


@pytest.mark.parametrize("resolvent", ["auto", "lu"])
def test_a_dense_jump_for_each_pair_of_eigenstates(resolvent):
    """Their rates are in detailed balance."""
    M = gaussian(np.random.default_rng(0), 32, 32)
    energies, V = np.linalg.eigh(H := (M + M.conj().T) / 8)
    rates = 0.01 * np.exp(np.minimum(energies - energies[:, None], 0))
    jumps = [(np.outer(V[:, i], V[:, j].conj()), rates[i, j]) for i, j in np.ndindex(32, 32) if i != j]
    gibbs = scipy.linalg.expm(-H)
    found = lk.steady_state(lk.Model(H, jumps), resolvent=resolvent).final.dense()
    assert found == pytest.approx(gibbs / gibbs.trace(), abs=1e-9)


@pytest.mark.parametrize("failure", [MemoryError, lk.InputError])
def test_auto_goes_on_where_the_matrix_does_not_fit(monkeypatch, failure):
    def refusing(self):
        raise failure("no room")

    monkeypatch.setattr(lk.Superoperator, "matrix", refusing)
    case = member(graded.blockade, 0, 1e-3)
    check_state(lk.steady_state(case.model()).final.dense(), case.rho)


def test_the_switch_takes_one_frequency_and_any_collection_of_jumps():
    qutip, switch = pytest.importorskip("qutip"), pytest.importorskip("lindkit.qutip")
    H, s = qutip.sigmax(), qutip.Qobj(LOWER)
    jumps = {"decay": s}.values()
    for w in (1, 0.5, np.array(2.0)):
        found = switch.spectrum(H, w, jumps, s.dag(), s)
        assert isinstance(found, float) and found == pytest.approx(qutip.spectrum(H, w, [s], s.dag(), s))
    assert switch.steadystate(H, jumps).full() == pytest.approx(qutip.steadystate(H, [s]).full())
    expected = qutip.correlation_2op_1t(H, None, [0, 1], [s], s.dag(), s)
    assert switch.correlation_2op_1t(H, None, [0, 1], jumps, s.dag(), s) == pytest.approx(expected, abs=1e-5)
