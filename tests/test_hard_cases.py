"""Inputs of the kinds that trip Lindblad solvers, with default settings and closed-form answers."""

import math
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.integrate import quad, solve_ivp

import lindkit as lk
from reference import LOWER, SX, SZ, Plain, destroy, ket, projector, trace_norm

TOL = 1e-6
GROUND, EXCITED = ket(2, 0), ket(2, 1)
PLUS = (GROUND + EXCITED) / 2**0.5
UP = projector(EXCITED)
EITHER_KIND = pytest.mark.parametrize("stepper", ["auto", "lr-kraus4"])


def near(value, tol=TOL):
    return pytest.approx(value, abs=tol, rel=0)


def excited(model, state, times, **settings):
    return lk.forward(model, state, times, observables={"P": UP}, **settings).expect["P"][-1]


def coherent(n, alpha):
    return np.array([np.exp(-(abs(alpha) ** 2) / 2) * alpha**k / math.factorial(k) ** 0.5 for k in range(n)])


@EITHER_KIND
@pytest.mark.parametrize(("centre", "sigma"), [(73, 0.05), (0.4, 0.05), (50, 0.004), (99.9, 0.01)])
def test_short_pulse_after_a_long_wait(centre, sigma, stepper):
    def drive(t):
        return np.pi * np.exp(-((t - centre) ** 2) / (2 * sigma**2)) / (sigma * np.sqrt(2 * np.pi))

    assert excited(lk.Model([(SX / 2, drive)]), GROUND, [0, 100], stepper=stepper) == near(1)


@EITHER_KIND
def test_weak_short_pulse_on_a_strong_slow_drive(stepper):
    def drive(t):
        return 3 * math.sin(t) + 0.5 * math.exp(-(((t - 7.3) / 0.004) ** 2))

    area = 3 * (1 - math.cos(20)) + 0.5 * 0.004 * math.pi**0.5
    assert excited(lk.Model([(SX / 2, drive)]), GROUND, [0, 20], stepper=stepper) == near(
        math.sin(area / 2) ** 2
    )


@EITHER_KIND
@pytest.mark.parametrize(
    "drive",
    [
        lk.Pulse([0, 40, 40.1], [0, 10 * np.pi, 0]),
        lambda t: 10 * np.pi if 40 <= t <= 40.1 else 0.0,
        lambda t: np.where((t > 50) & (t < 50.1), 10 * np.pi, 0),
        lambda t: max(0.0, 1 - abs(t - 31.4) / 0.1) * 10 * np.pi,
    ],
)
def test_square_and_pointed_pulses(drive, stepper):
    assert excited(lk.Model([(SX / 2, drive)]), GROUND, [0, 100], stepper=stepper) == near(1)


@EITHER_KIND
def test_short_pulse_in_a_rate(stepper):
    model = lk.Model(jumps=[(LOWER, lambda t: 20.0 if 61 < t < 61.05 else 0.0)])
    assert excited(model, EXCITED, [0, 100], stepper=stepper) == near(1 / np.e)


def test_pulse_seen_only_through_logarithmic_output_times():
    model = lk.Model([(SX / 2, lambda t: np.pi if 1 < t < 2 else 0.0)])
    assert excited(model, GROUND, np.append(0, np.logspace(-1, 6, 50))) == near(1)


@EITHER_KIND
@pytest.mark.parametrize(("kind", "area"), [("hold", np.pi), ("linear", np.pi / 2), ("cubic", 3 * np.pi / 8)])
def test_sampled_pulse(kind, area, stepper):
    model = lk.Model([(SX / 2, lk.Pulse([0, 1, 2, 3], [np.pi, 0, 0, 0], kind))])
    assert excited(model, GROUND, [0, 3], stepper=stepper) == near(np.sin(area / 2) ** 2)


@EITHER_KIND
def test_fast_drive(stepper):
    w = 200 * np.pi
    drive = [(np.pi * LOWER.T, lambda t: np.exp(-1j * w * t)), (np.pi * LOWER, lambda t: np.exp(1j * w * t))]
    final = lk.forward(lk.Model([w * UP, *drive]), GROUND, [0, 0.25], stepper=stepper).final
    assert final.populations()[1] == near(0.5)
    assert final.purity() == near(1, 2 * TOL)


@EITHER_KIND
def test_terms_that_are_hermitian_only_in_sum(stepper):
    a = destroy(12)
    drive = [(0.5 * a.T, lambda t: np.exp(-5j * t)), (0.5 * a, lambda t: np.exp(5j * t))]
    final = lk.forward(lk.Model([5 * a.T @ a, *drive], [a]), ket(12, 0), [0, 2], stepper=stepper).final
    assert final.expect(a.T @ a) == near((1 - 1 / np.e) ** 2, 11 * TOL)


@EITHER_KIND
def test_large_energy(stepper):
    rho = lk.forward(lk.Model(1e5 * UP, [LOWER]), PLUS, [0, 1], stepper=stepper).final.dense()
    assert rho[1, 1] == near(0.5 / np.e)
    assert rho[0, 1] == near(0.5 * np.exp(-0.5 + 1e5j))


@pytest.mark.parametrize("n", [20, 60, 300])
def test_large_energy_in_an_oscillator(n):
    a = destroy(n)
    final = lk.forward(
        lk.Model(1e5 * a.T @ a, [a]), coherent(20, 1.0).tolist() + [0] * (n - 20), [0, 1]
    ).final
    assert final.expect(a) == near(np.exp(-0.5 - 1e5j), n**0.5 * TOL)


def test_large_energy_with_a_slow_modulation():
    model = lk.Model([1e5 * UP, (UP, np.cos)], [(LOWER, lambda t: 2 * t)])
    rho = lk.forward(model, PLUS, [0, 1]).final.dense()
    assert rho[0, 1] == near(0.5 * np.exp(-0.5 + 1j * (1e5 + np.sin(1))))


def test_stiff_decay():
    assert excited(lk.Model(jumps=[(LOWER, 3e7), (LOWER.T, 1e7)]), GROUND, [0, 1]) == near(0.25)


def test_stiff_decay_with_a_rate_that_changes():
    model = lk.Model(jumps=[(LOWER, 3e7), (LOWER.T, lambda t: 1e7 * (1 + np.sin(3 * t)))])
    up = 1 + np.sin(3)
    assert excited(model, GROUND, [0, 1]) == near(up / (3 + up))


def test_stiff_decay_beside_slow_driven_motion():
    """A Λ system pumped through a level that decays a million times faster."""
    flip, fall = np.zeros((2, 3, 3))
    flip[0, 2] = flip[2, 0] = fall[1, 2] = 1
    plain = Plain([(500 * flip, lambda t: np.sin(np.pi * t))], [([(fall, 1.0)], 1e6)])

    def real_form(t, _=None):
        S = plain.liouvillian(t)
        return np.block([[S.real, -S.imag], [S.imag, S.real]])

    y = solve_ivp(
        lambda t, y: real_form(t) @ y, (0, 1), np.eye(18)[0], "Radau", jac=real_form, rtol=1e-9, atol=1e-11
    ).y
    exact = (y[:9, -1] + 1j * y[9:, -1]).reshape(3, 3)
    assert trace_norm(lk.forward(plain.model(), ket(3, 0), [0, 1]).final.dense() - exact) <= TOL


@pytest.mark.parametrize(("n", "drive"), [(30, 0.0), (20, 1e6), (150, 0.0)])
def test_stiff_decay_of_an_oscillator(n, drive):
    a = destroy(n)
    model = lk.Model(drive * (a + a.T), [(a, 1e7), (a.T, 1e6)])
    final = lk.forward(model, ket(n, 3), [0, 1]).final
    assert final.expect(a.T @ a) == near(1 / 9 + (2 * drive / 9e6) ** 2, n * TOL)


@pytest.mark.parametrize("stepper", ["auto", "kraus4", "lr-kraus4", "lrem"])
@pytest.mark.parametrize("turns", [8, 24, 64])
def test_steps_in_time_with_a_phase(turns, stepper):
    plain = Plain([(2 * np.pi * turns * UP, 1.0)], [([(SX, 1.0)], 0.1)])
    tol = 1e-3 if stepper == "lrem" else TOL
    final = lk.forward(plain.model(), PLUS, [0, 1], stepper=stepper, tol=tol).final
    assert trace_norm(final.dense() - plain.exponential(projector(PLUS), 1)) <= tol


@EITHER_KIND
def test_long_time(stepper):
    rho = lk.forward(lk.Model(SZ / 2), PLUS, [0, 1e6], stepper=stepper).final.dense()
    assert rho[0, 1] == near(0.5 * np.exp(-1e6j))


def test_long_time_in_a_larger_system():
    a = destroy(100)
    H = a.T @ a + 0.3 * (a + a.T)
    energies, vectors = np.linalg.eigh(H)
    exact = vectors @ (np.exp(-1e6j * energies) * vectors[2].conj())
    assert trace_norm(lk.forward(lk.Model(H), ket(100, 2), [0, 1e6]).final.dense() - projector(exact)) <= TOL


@EITHER_KIND
def test_uneven_output_times(stepper):
    a, times = destroy(5), np.array([0, 1e-6, 1e-3, 0.1, 0.1, 2.5])
    result = lk.forward(lk.Model(jumps=[a]), ket(5, 3), times, observables={"n": a.T @ a}, stepper=stepper)
    assert result.expect["n"] == near(3 * np.exp(-times), 4 * TOL)


@EITHER_KIND
def test_start_before_zero(stepper):
    assert excited(lk.Model(jumps=[(LOWER, lambda t: t**2)]), EXCITED, [-2, 1], stepper=stepper) == near(
        np.exp(-3)
    )


@EITHER_KIND
def test_a_rate_is_not_an_amplitude(stepper):
    assert excited(lk.Model(jumps=[(LOWER, lambda t: 2 * t)]), EXCITED, [0, 1], stepper=stepper) == near(
        1 / np.e
    )


@EITHER_KIND
def test_one_jump_that_is_a_sum(stepper):
    a = destroy(20)
    model = lk.Model(jumps=[lk.Jump([a, (np.eye(20), lambda t: -t)])])
    assert lk.forward(model, ket(20, 0), [0, 2], stepper=stepper).final.expect(a) == near(2 / np.e, 5 * TOL)


@EITHER_KIND
def test_pure_state_stays_pure(stepper):
    a = destroy(30)
    final = lk.forward(lk.Model(a.T @ a, [(a, 0.5)]), coherent(30, 2), [0, 2], stepper=stepper).final
    assert final.expect(a.T @ a) == near(4 / np.e, 29 * TOL)
    assert -1e-12 <= final.entropy() < 2e-5


@EITHER_KIND
@pytest.mark.parametrize(
    ("start", "factor"), [(LOWER, np.exp(2j - 0.5)), (SZ, 1 / np.e), (1j * SZ, 1 / np.e)]
)
def test_matrices_that_are_no_states(start, factor, stepper):
    final = lk.forward(lk.Model(2 * UP, [LOWER]), start, [0, 1], stepper=stepper).final
    assert trace_norm(final.dense() - factor * start) <= TOL * trace_norm(start)


@pytest.mark.parametrize("stepper", ["auto", "kraus4", "lr-kraus4", "frem", "lrem"])
def test_adjoint_under_decay(stepper):
    model = lk.Model(jumps=[LOWER])
    for Q, exact in [(projector(GROUND), np.diag([1, 1 - 1 / np.e])), (np.eye(2), np.eye(2))]:
        assert lk.adjoint(model, Q, [0, 1], stepper=stepper).final.dense() == near(exact)


@EITHER_KIND
@pytest.mark.parametrize(
    ("first", "second"),
    [
        (lk.Pulse([0, 1], [1, 0]), lk.Pulse([0, 1], [0, 1])),
        (lambda t: float(t < 1), lambda t: float(t >= 1)),
    ],
)
def test_adjoint_time_order(first, second, stepper):
    model = lk.Model([(np.pi * SX / 2, first)], [(LOWER, second)])
    assert lk.adjoint(model, UP, [0, 2], stepper=stepper).final.dense()[0, 0] == near(1 / np.e)


def test_dense_operators_and_flat_memory():
    F, a = np.fft.fft(np.eye(200), norm="ortho"), destroy(200)
    number, lower = F @ a.T @ a @ F.conj().T, F @ a @ F.conj().T
    held = []
    tracemalloc.start()
    for _ in range(3):
        final = lk.forward(lk.Model(number, [(lower, 0.3)]), F[:, 5], [0, 1]).final
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert final.expect(number) == near(5 * np.exp(-0.3), 5 * TOL)
    assert held[2] - held[1] < 16 * 200**2


def test_low_rank_stays_low():
    n = 16
    s = [sp.kron(sp.kron(sp.eye_array(2**k), LOWER), sp.eye_array(2 ** (n - 1 - k)), "csr") for k in range(n)]
    hopping = sum(s[k].T @ s[k + 1] for k in range(n - 1))
    start = np.zeros(2**n)
    start[2**7] = 1
    tracemalloc.start()
    result = lk.forward(lk.Model(hopping + hopping.T, [(L, 0.2) for L in s]), start, [0, 1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.final.rank == 2
    assert result.final.eigenvalues() == near([np.exp(-0.2), 1 - np.exp(-0.2)])
    assert peak < 1e9


@EITHER_KIND
@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_results_do_not_depend_on_the_unit_of_time(unit, stepper):
    def run(unit):
        def drive(t):
            return 4 * np.exp(-((t / unit - 2) ** 2)) / unit

        model = lk.Model([SZ / unit, (SX, drive)], [(LOWER, 0.2 / unit)])
        return lk.forward(model, GROUND, np.linspace(0, 5, 30) * unit, observables={"P": UP}, stepper=stepper)

    plain, scaled = run(1.0), run(unit)
    assert scaled.expect["P"] == near(plain.expect["P"])
    assert scaled.stats["steps"] == pytest.approx(plain.stats["steps"], rel=0.1)


@EITHER_KIND
def test_coefficient_with_an_infinite_slope(stepper):
    area = quad(np.sqrt, 0, 2)[0]
    model = lk.Model([(SX / 2, np.sqrt)])
    assert excited(model, GROUND, [0, 2], stepper=stepper) == near(np.sin(area / 2) ** 2)


@EITHER_KIND
@pytest.mark.parametrize("driver", [lk.forward, lk.adjoint])
def test_breakpoints_and_outputs_that_differ_by_rounding(driver, stepper):
    edges, times = np.arange(11) / 10, np.linspace(0, 1, 11)
    heights = 1.0 + np.arange(11) % 2
    model = lk.Model([(SX / 2, lk.Pulse(edges, heights))], [(SX, 0.1)])
    result = driver(
        model, GROUND, times, breakpoints=np.cumsum([0.1] * 10), observables={"P": UP}, stepper=stepper
    )
    areas = np.append(0, np.cumsum(heights[:-1])) / 10
    areas, waited = (areas, times) if driver is lk.forward else (areas[-1] - areas, 1 - times)
    assert result.expect["P"] == near((1 - np.exp(-0.2 * waited) * np.cos(areas)) / 2)


@EITHER_KIND
def test_a_single_time_gives_the_input(stepper):
    model = lk.Model([(SX, np.sin)], [LOWER])
    for times in ([3.0], [3.0, 3.0]):
        assert excited(model, PLUS, times, stepper=stepper) == near(0.5, 1e-15)
