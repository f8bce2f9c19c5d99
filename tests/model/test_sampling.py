"""A function is called on many times at once only where that gives what single calls give."""

import contextlib
import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.special

import lindkit as lk
from lindkit.model.sampling import Sampler
from reference import SX, ket

TIMES = np.linspace(0, 1000, 1001)
RAMP = lk.Pulse([0, 300, 900], [0, 1, 0], "linear")


def swallowing(t):
    with contextlib.suppress(Exception):
        if 40 < t < 60:
            return t
    return 0 * t


def folding(t):
    while t > 3:
        t -= 3
    return t


def shifting_in_place(t):
    before = t
    t -= 5
    return t * before


ELEMENTWISE = [
    lambda t: np.exp(-((t - 50) ** 2) / 9 + 2j * t).conjugate(),
    lambda t: np.where((t > 40) & (t < 60), np.sinc(t), 0),
    lambda t: scipy.special.erf(t / 100) * np.clip(t, None, 70),
    lambda t: np.select([t < 40, t < 60], [1, t], np.zeros_like(t)),
    lambda t: np.polyval([1, 2, 3], t) + np.interp(t, [0, 500], [1, 2]),
    lambda t: ((t > 40) & (t < 60)) + ((t > 45) & (t < 55)),  # 2 in Python, and True in NumPy
    lambda t: 2 * RAMP(t),
    lambda t: np.sqrt(2) * t + np.complex128(1j) / (np.array(3.0) + t) * (np.float64(7) < t),
    shifting_in_place,
    lambda t: np.piecewise(t, [t < 60, t < 40], [np.sin, 2, np.cos]) + np.round(t / 7, 1),
    lambda t: np.interp(t, [10, 20, 130], [1, 2, 0], period=100) * np.angle(1 - 1j * t, deg=True),
    lambda t: np.divide(t, 9).astype(int) + np.full_like(t, 2.5) + divmod(t, 7)[1] + math.floor(t / 3),
    lambda t: math.floor(t) & 1,
    lambda t: np.sum(np.exp(-(((t - np.array([100, 300.0])) / 50) ** 2)) * np.array([1, 2j])),
    lambda t: np.sum([np.sin(t), np.asarray(t) ** 2]) + np.ndim(t),
    lambda t: np.sum((t > np.arange(0, 900, 100)) & (t < np.arange(30, 900, 100))),
    lambda t: t if isinstance(t, float) and np.isscalar(t) and not hasattr(t, "__len__") else 2 * t,
]
BRANCHING = [
    lambda t: np.sin(t) if 40 < t < 60 else 0,
    lambda t: max(0, min(t - 50, 3)) + float(t > 70),
    lambda t: (t - 50) ** -0.25 if t > 50 else 1j,
    lambda t: sum(k for k in range(9) if 100 * k < t < 100 * k + 30),
    swallowing,
]
OTHERS = [
    lambda t: np.all([t > 40, t < 60]) * np.cos(t),
    lambda t: np.min([t > 40, t < 60]) * np.cos(t),
    lambda t: np.prod([t > 40, t < 60]) * np.cos(t),
    lambda t: np.any(abs(t - 50) > 10) * np.cos(t),
    lambda t: np.interp(0.5, [0, 1], [0, t]),
    lambda t: np.dot(t, t),
    lambda t: math.sin(t),
    lambda t: t if type(t) is float else 2 * t,
    lambda t: 1.0 if (40 < t < 42) is True else 0.0,
    lambda t: np.argmin(np.abs(np.arange(0, 900, 7) - t)),
    lambda t: np.floor(t) if np.array([t])[0] > 40 else np.sin(np.array([t])),
    lambda t: np.where(abs((t - 50) ** 0.5) < 3, 1.0, 0.0),  # complex in Python, and NaN in NumPy
    lambda t: math.sin(t) if t > 40 else t,
    folding,
]


def counted(function):
    def call(t):
        call.count += 1
        return function(t)

    call.count = 0
    return call


@pytest.mark.parametrize("function", ELEMENTWISE + BRANCHING + OTHERS)
def test_values_are_those_of_single_calls(function):
    expected = [complex(np.asarray(function(t)).item()) for t in TIMES.tolist()]
    assert Sampler(function, "f").at(TIMES) == pytest.approx(expected, rel=1e-13, abs=1e-300)


@pytest.mark.parametrize("function", ELEMENTWISE)
def test_an_elementwise_function_is_recorded_and_checked_once(function):
    sampler = Sampler(function := counted(function), "f")
    sampler.at(TIMES)
    assert function.count <= 6
    function.count = 0
    sampler.at(TIMES)
    assert function.count == 0


@pytest.mark.parametrize("function", BRANCHING)
def test_each_branch_is_recorded_once(function):
    sampler = Sampler(function := counted(function), "f")
    sampler.at(TIMES)
    assert function.count <= 80
    function.count = 0
    sampler.at(TIMES)
    assert function.count == 0


def test_a_branch_that_no_time_takes_is_never_entered():
    entered = []
    assert Sampler(lambda t: entered.append(t) if t > 2000 else t, "f").at(TIMES) == pytest.approx(TIMES)
    assert not entered


@pytest.mark.parametrize("reduction", [np.all, np.min, np.prod])
def test_a_window_made_by_a_reduction(reduction):
    model = lk.Model([(SX / 2, lambda t: reduction([t > 40, t < 60]) * 0.2 * np.cos(0.03 * (t - 50)))])
    final = lk.forward(model, ket(2, 0), [0, 1000]).final
    assert final.populations()[1] == pytest.approx(np.sin(0.2 * np.sin(0.3) / 0.03) ** 2, abs=1e-6)


def test_a_run_never_touches_the_filters_that_other_threads_share():
    filters, seen = warnings.filters, []
    before = list(filters)

    def drive(t):
        seen.append(warnings.filters is filters and filters == before)
        return np.sin(t)

    lk.forward(lk.Model([(SX, np.sin)]), ket(2, 0), [0, 1])  # imports may add filters
    before = list(filters)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda _: lk.forward(lk.Model([(SX, drive)]), ket(2, 0), [0, 1]), range(4)))
    assert all(seen) and warnings.filters == before
