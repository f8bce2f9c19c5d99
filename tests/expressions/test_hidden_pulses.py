"""A recorded pulse is found at any width. Under H = f X/2, the population is sin² of half the area so far."""

import math

import numpy as np
import pytest
import qutip
from scipy.special import erf, expit

import lindkit as lk
import lindkit.qutip as qt
from lindkit.problems import load_problem
from reference import LOWER, SX, ket, projector

GROUND, EXCITED = ket(2, 0), ket(2, 1)
TENT = lk.Pulse([-1, 0, 1], [0, 1, 0], "linear")


def by_branches(x):
    if x < -1 or x > 1:
        return 0
    return 1 + x if x < 0 else 1 - x


# Each shape in x = (t − centre)/width, and its integral over x.
SHAPES = {
    "comparisons": (lambda x: (x > 0) & (x < 1), 1),
    "where": (lambda x: np.where(np.abs(x) < 1, np.cos(np.pi * x / 2) ** 2, 0), 1),
    "parabola": (lambda x: np.maximum(1 - x * x, 0), 4 / 3),
    "semicircle": (lambda x: np.sqrt(np.clip(1 - x**2, 0, None)), np.pi / 2),
    "heaviside": (lambda x: np.heaviside(x, 0.5) - np.heaviside(x - 1, 0.5), 1),
    "burst": (lambda x: (x % 1 < 0.25) & (abs(x - 2) < 2), 1),
    "gaussian": (lambda x: np.exp(-(x**2)), np.pi**0.5),
    "power of e": (lambda x: np.e ** (-x * x), np.pi**0.5),
    "super-gaussian": (lambda x: np.exp(-(x**8)), 2 * math.gamma(9 / 8)),
    "flat top": (lambda x: np.exp(-((x - np.clip(x, 0, 3)) ** 2)), 3 + np.pi**0.5),
    "complex carrier": (lambda x: np.exp(-(x**2) + 2j * x).real, np.pi**0.5 / np.e),
    "sech": (lambda x: 1 / np.cosh(x), np.pi),
    "tanh": (lambda x: np.tanh(x) - np.tanh(x - 3), 6),
    "erf": (lambda x: erf(x + 1) - erf(x - 1), 4),
    "logistic": (lambda x: expit(x) - 1 / (1 + np.exp(2 - x)), 2),
    "rational": (lambda x: (1 + x**2) ** -4, 5 * np.pi / 16),
    "one-sided": (lambda x: np.where(x > 0, np.exp(-np.abs(x)), 0), 1),
    "interp": (lambda x: np.interp(x, [-1, 0, 1], [0, 1, 0]), 1),
    "pulse": (TENT, 1),
    "branches": (by_branches, 1),
    "sum over centres": (lambda x: np.sum(np.exp(-((x - np.arange(0, 30, 7)) ** 2))), 5 * np.pi**0.5),
    "made a float": (lambda x: float(np.exp(-(x**2))), np.pi**0.5),
    "math in a branch": (lambda x: math.sin(math.pi * x) if 0 < x < 1 else 0.0, 2 / np.pi),
}


def drawn(name, seed):
    """The duration, the pulse's centre and area, and the pulse."""
    random, (shape, integral) = np.random.default_rng([seed, len(name)]), SHAPES[name]
    duration = 10 ** random.uniform(-6, 6)
    centre, width = duration * random.uniform(0.1, 0.9), duration * 10 ** random.uniform(-8.5, -5)
    area = random.uniform(1, 3)
    return duration, centre, area, lambda t: area / integral / width * shape((t - centre) / width)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(k, marks=pytest.mark.long) for k in range(2, 12))])
@pytest.mark.parametrize("name", SHAPES)
def test_a_pulse_of_any_width(name, seed):
    duration, centre, area, pulse = drawn(name, seed)
    background = seed % 2 * 2 / duration
    model = lk.Model([(SX / 2, lambda t: pulse(t) + background * np.cos(5 * t / duration))])
    times = np.linspace(0, duration, 6)
    result = lk.forward(model, GROUND, times, observables={"P": EXCITED})
    areas = area * (times > centre) + background * duration / 5 * np.sin(5 * times / duration)
    assert np.abs(result.expect["P"] - np.sin(areas / 2) ** 2).max() <= result.error_estimate + 1e-12
    assert result.error_estimate <= 1e-6


def echo(t):
    return np.pi / 20 * ((t > 160120) & (t < 160140))


@pytest.mark.parametrize("stepper", ["auto", "lr-kraus4", "liouville", "lr-tangent"])
@pytest.mark.parametrize("driver", [lk.forward, lk.adjoint])
def test_an_echos_pulse(driver, stepper):
    final = driver(lk.Model([(SX / 2, echo)]), GROUND, [0, 4e5], stepper=stepper).final
    assert final.populations()[1] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("stepper", ["auto", "liouville", "lr-tangent"])
def test_a_late_pulse_at_a_tight_tolerance(stepper):
    model = lk.Model([(SX / 2, lambda t: np.exp(-(((t - 160120.3) / 0.02) ** 2)) / 0.02)], [(SX, 1e-7)])
    result = lk.forward(model, GROUND, [0, 4e5], tol=1e-9, stepper=stepper, max_steps=1000)
    exact = (1 - np.exp(-0.08) * np.cos(np.pi**0.5)) / 2
    assert result.final.populations()[1] == pytest.approx(exact, abs=1e-9)


def test_a_brief_strong_pulse_does_not_mislead_auto():
    def chosen(width):
        model = lk.Model([(SX, lambda t: np.exp(-(((t - 5) / width) ** 2)) / width)], [(LOWER, 0.01)])
        return lk.forward(model, GROUND, [0, 10]).stats["stepper"]

    assert chosen(1e-7) == chosen(1)


@pytest.mark.parametrize("name", ["comparisons", "gaussian", "branches"])
def test_a_short_rate_and_a_short_amplitude(name):
    duration, _, area, pulse = drawn(name, 0)
    for jump in [(LOWER, pulse), lk.Jump([(LOWER, lambda t: np.sqrt(pulse(t)))])]:
        final = lk.adjoint(lk.Model(jumps=[jump]), projector(EXCITED), [0, duration]).final
        assert final.populations()[1] == pytest.approx(np.exp(-area), abs=1e-6)


@pytest.mark.parametrize(
    ("train", "area"),
    [
        (lambda t: 1e5 * (t % 1 < 1e-6), 0.1),
        (lambda t: 1e4 * (np.sin(2 * np.pi * t + 1) > 1 - 1e-9), 1e4 * math.acos(1 - 1e-9) / np.pi),
        (lambda t: 1e4 * np.exp(-(((t % 1 - 0.3) / 1e-5) ** 2)), 0.1 * np.pi**0.5),
        (lambda t: 1e3 * np.exp(-1e8 * np.sin(np.pi * t + 1) ** 2), 0.1 / np.pi**0.5),
        (lambda t: 1e3 * np.cos(np.pi * t + 1) ** 100_000_000, 0.1 * (2 / np.pi) ** 0.5),
    ],
)
def test_a_train_of_short_pulses(train, area):
    times = np.arange(0, 41, 8) + 0.5
    result = lk.forward(lk.Model([(SX / 2, train)]), GROUND, times, observables={"P": EXCITED}, tol=1e-5)
    assert result.expect["P"] == pytest.approx(np.sin(area * (times - 0.5) / 2) ** 2, abs=1e-5)


@pytest.mark.parametrize(
    "coefficient",
    [
        echo,
        qutip.coefficient(echo) * qutip.coefficient(1.0),
        "pi / 20 / sqrt(pi) * exp(-((t - 160120) / 20)**2)",
    ],
)
def test_through_the_switch(coefficient):
    H, ground = qutip.QobjEvo([qutip.sigmax() / 2, coefficient]), qutip.basis(2, 0)
    solver = qt.SESolver(H)
    solver.start(ground, 0)
    finals = [
        qt.sesolve(H, ground, [0, 4e5]).final_state.proj(),
        qt.mesolve(qutip.liouvillian(H), ground, [0, 4e5]).final_state,
        (qt.propagator(H, 4e5) * ground).proj(),
        [solver.step(t) for t in np.linspace(1e4, 4e5, 40)][-1].proj(),
    ]
    assert [each[1, 1] for each in finals] == pytest.approx([1] * 4, abs=1e-7)


def test_in_a_problem_file(tmp_path):
    (tmp_path / "p.toml").write_text(
        'sites.q = 2\nstate.initial = "ket(q=0)"\ntime.stop = 1e5\n[[hamiltonian]]\noperator = "sx(q)/2"\n'
        'coefficient = "10*sqrt(pi)*exp(-(10*(t - 31415.9))**2)"\n'
    )
    problem = load_problem(tmp_path / "p.toml")
    assert lk.forward(problem.model, GROUND, problem.times).final.populations()[1] == pytest.approx(
        1, abs=1e-6
    )


def test_a_function_with_too_many_features_gets_a_warning(monkeypatch):
    monkeypatch.setattr("lindkit.expressions.survey._MOST_SAMPLES", 10**5)
    with pytest.warns(lk.AccuracyWarning, match="may be missed"):
        lk.forward(lk.Model([(SX, lambda t: np.floor(1e8 * t) == 12345678)]), GROUND, [0, 1])


def test_a_pulse_that_the_rounding_of_t_blurs_gets_a_warning():
    model = lk.Model([(SX / 2, lambda t: np.pi / 1e-8 * ((t > 1e5 / 3) & (t < 1e5 / 3 + 1e-8)))])
    with pytest.warns(lk.AccuracyWarning):
        result = lk.forward(model, GROUND, [0, 1e5])
    assert abs(result.final.populations()[1] - 1) <= result.error_estimate <= 1e-2
