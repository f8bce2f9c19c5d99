"""A period that is none is refused, however little of the time tells."""

import math

import numpy as np
import pytest

import lindkit as lk
from reference import LOWER, SX, Plain, trace_norm

GRID = np.arange(0, 10.51, 0.25)


def train(t):
    return np.pi / 0.012 * (t % 1 < 0.003)


def steady(function, period, **keywords):
    return lk.steady_state(lk.Model([(SX, function)], [LOWER]), period=period, **keywords).final


@pytest.mark.parametrize(
    ("function", "period"),
    [
        (train, 1.3),
        (train, 1.00001),
        (lambda t: 1e6 * (abs(t % 1 - 0.4) < 1e-7), 0.5),
        (lambda t: np.pi / 0.012 * (math.fmod(t, 1) < 0.003), 1.3),
        (lambda t: 300 * (3.1 < t % 5 < 3.103), 1),
        (lambda t: np.cos(2 * np.pi * t) + 1e4 * np.exp(-(((t - 1000.3) / 1e-4) ** 2)), 1),
        (lambda t: np.interp(t, [7.5, 7.501, 7.502], [0, 300, 0]), 1),
        (lk.Pulse([0, 0.4, 0.403], [0, 300, 0]), 1),
        (lk.Pulse([0, 7.4, 7.403], [0, 300, 0]), 1),
        (np.cos, 6.2832),
        (lambda t: np.cos(2 * np.pi * t) + (abs(t % 100 - 37.5) < 0.2), 1),
        (lambda t: np.cos(2 * np.pi * t) * (1 + (t * t < 1e4)), 1),
        (lambda t: np.cos(2 * np.pi * t) * (t < 2), 1),
    ],
)
def test_a_wrong_period(function, period):
    with pytest.raises(lk.InputError, match="period must be a period"):
        steady(function, period)


@pytest.mark.parametrize(
    ("function", "period"),
    [
        (np.cos, 6.283185307),
        (lambda t: np.sin(t) ** 2, np.pi),
        (lambda t: np.cos(3 * t) * np.cos(2.3 * t) + np.sin(3 * t) * np.sin(2.3 * t), 2 * np.pi / 0.7),
        (lambda t: t - np.floor(t) < 0.3, 2),
        (lambda t: 1.0 if t % 0.1 < 0.03 else 0.0, 0.3),
        (lambda t: math.copysign(1, math.sin(t)), 6.283185307),
        (lambda t: np.cos(t - 1e3), 2 * np.pi),
        (lk.Pulse(GRID, GRID % 1), 1),
        (lambda t: np.interp(t, GRID, GRID % 1), 1),
    ],
)
def test_a_true_period_gives_a_state_that_returns(function, period):
    rho = steady(function, period)
    later = lk.forward(lk.Model([(SX, function)], [LOWER]), rho, [0, period], tol=1e-9).final
    assert trace_norm(later.dense() - rho.dense()) <= 3e-8


@pytest.mark.parametrize(
    "finite",
    [
        lambda t: sum(np.exp(-(((t - k - 0.5) / 0.05) ** 2)) for k in range(-5, 50)),
        lambda t: np.exp(-(((t % 1 - 0.5) / 0.05) ** 2)) if t < 50 else 0,
    ],
)
def test_a_long_train_that_ends_stands_for_an_endless_one_with_a_warning(finite):
    with pytest.warns(lk.AccuracyWarning, match="does not repeat for ever"):
        rho = steady(finite, 1)
    endless = steady(lambda t: np.exp(-(((t % 1 - 0.5) / 0.05) ** 2)), 1)
    assert trace_norm(rho.dense() - endless.dense()) <= 2e-8


def test_a_train_with_its_own_period():
    rho = steady(train, 1).dense()
    after = Plain([(SX, np.pi / 0.012)], [([(LOWER, 1.0)], 1.0)]).exponential(rho, 0.003)
    assert trace_norm(Plain([(SX, 0.0)], [([(LOWER, 1.0)], 1.0)]).exponential(after, 0.997) - rho) <= 2e-8
