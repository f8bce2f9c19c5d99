"""Rounding noise in a coefficient is no feature, whether the function is recorded or not."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
import qutip
import scipy.special

import lindkit as lk
import lindkit.qutip as qt
from lindkit.expressions.expression import Expression
from reference import SX, ket

NUMPY = SimpleNamespace(
    **{name: getattr(np, name) for name in ("exp", "sqrt", "sin", "cos")}, erf=scipy.special.erf
)
EITHER_LIBRARY = pytest.mark.parametrize("m", [NUMPY, math], ids=["recorded", "sampled"])


@EITHER_LIBRARY
def test_a_photon_that_is_released_in_a_given_shape(m):
    def left(t):
        return 1 + 1e-6 - (m.erf(t - 4) + m.erf(4)) / 2

    def amplitude(t):
        return np.pi**-0.25 * m.exp(-((t - 4) ** 2) / 2) / m.sqrt(left(t))

    times, s = np.linspace(0, 12, 25), qutip.destroy(2)
    result = qt.mesolve(0 * s, qutip.basis(2, 1), times, [[s, amplitude]], e_ops=[s.dag() * s])
    assert result.expect[0] == pytest.approx([left(t) / left(0) for t in times], abs=1e-8)
    assert result.stats["steps"] < 500


@EITHER_LIBRARY
def test_a_derivative_by_differences(m):
    def f(t):
        return 0.2 * m.exp(-((t - 10) ** 2) / 18)

    a = qutip.destroy(3)
    H = [
        -0.6 * a.dag() ** 2 * a**2,
        [a + a.dag(), f],
        [1j * (a.dag() - a) / 1.2, lambda t: (f(t + 1e-6) - f(t - 1e-6)) / 2e-6],
    ]
    result = qt.mesolve(H, qutip.basis(3, 0), [0, 20], e_ops=[a.dag() * a])
    assert result.expect[0][-1] == pytest.approx(0.97385773, abs=2e-8)
    assert result.stats["steps"] < 500


def noisy_cosines(m, loss):
    """Ways to spoil cos t by about `loss` roundings."""
    h = 1 / loss
    return [
        lambda t: (m.sin(t + h) - m.sin(t - h)) / (2 * math.sin(h)),
        lambda t: (loss + m.cos(t)) - loss,
        lambda t: m.cos(t + 2 * np.pi * round(loss / 6)),
        lambda t: m.cos(t) + loss * (m.sin(t) ** 2 + m.cos(t) ** 2 - 1),
        lambda t: m.cos(t) + loss * abs(m.sin(t) ** 2 + m.cos(t) ** 2 - 1) / 100,
    ]


@EITHER_LIBRARY
@pytest.mark.parametrize("seed", range(15))
def test_cancellations(m, seed):
    random = np.random.default_rng(seed)
    loss, size = 10 ** random.uniform(4, 7), random.uniform(0.5, 2)
    cosine, times, tol = noisy_cosines(m, loss)[seed % 5], np.linspace(0, 10, 11), 1e-14 * loss
    model = lk.Model([(size * SX, cosine)])
    result = lk.forward(model, ket(2, 0), times, observables={"P": ket(2, 1)}, tol=tol)
    assert result.expect["P"] == pytest.approx(np.sin(size * np.sin(times)) ** 2, abs=tol)
    assert result.stats["steps"] < 500


@pytest.mark.parametrize(
    "cosine",
    [lambda t: (1e11 + np.cos(t)) - 1e11, lambda t: (math.sin(t + 1e-10) - math.sin(t - 1e-10)) / 2e-10],
)
def test_noise_above_tol_gets_a_warning(cosine):
    model = lk.Model([(SX, cosine)])
    with pytest.warns(lk.AccuracyWarning):
        result = lk.forward(model, ket(2, 0), [0, 10], tol=1e-9)
    assert abs(result.final.populations()[1] - np.sin(np.sin(10)) ** 2) <= result.error_estimate <= 1e-3


@EITHER_LIBRARY
def test_a_faint_resonant_ripple_is_no_noise(m):
    model = lk.Model([np.diag([0, 3000]), (SX, lambda t: 1e-3 * (1 + 1e-2 * m.cos(3000 * t)))])
    final = lk.forward(model, ket(2, 0), [0, 10], tol=1e-6).final
    assert abs(final.dense()[0, 1]) == pytest.approx(5e-5, abs=1e-6)


@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_removable_singularity_is_not_chased_into_its_noise():
    def rate(t):
        return (np.exp(t - 1) - t) / (t - 1) ** 2

    area = sum(2 / math.factorial(k + 2) / (k + 1) for k in range(0, 20, 2))
    result = lk.forward(lk.Model(jumps=[(np.eye(2, k=1), rate)]), ket(2, 1), [0, 2.0])
    assert result.final.populations()[1] == pytest.approx(np.exp(-area), abs=1e-6)


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="needs long doubles")
@pytest.mark.parametrize("k", range(4))
def test_the_running_bound_holds_and_is_close(k):
    function, times = noisy_cosines(NUMPY, 1e6)[k], np.linspace(0.1, 10, 500)
    expression = Expression(function)
    errors = np.abs(expression.at(times) - function(times.astype(np.longdouble)))
    ratios = errors / expression.errors(times)
    assert 0.05 < ratios.max() <= 1
