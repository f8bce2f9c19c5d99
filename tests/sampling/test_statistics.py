"""No bias, and error bars that cover as often as they claim. All seeds are fixed."""

import numpy as np
import pytest
from scipy.stats import binom

import lindkit as lk
from mixed import CASES, LOWER, Case, X, Z, solved
from reference import Plain, ket


def allowed_misses(count):
    """What a true rate of 5% exceeds once in a thousand."""
    return binom.ppf(0.999, count, 0.05)


@pytest.mark.parametrize("name", CASES)
def test_mean_is_within_its_error_bars(name):
    case, exact = solved(name)
    result = case.sample(rank=4, replicas=30)
    errors, noise = np.abs(result.expect["o"] - exact), result.standard_error["o"]
    assert result.ranks.max() <= 4 * (1 + case.adjoint) and noise.max() > 1e-4
    assert (
        errors <= 4 * noise + case.scale() * (result.stats["step_error"] + result.stats["bias"]) + 1e-12
    ).all()
    assert errors.max() <= 1.5 * case.scale() * result.error_estimate


@pytest.mark.long
@pytest.mark.parametrize("name", CASES)
def test_no_bias_and_honest_standard_errors(name):
    case, exact = solved(name)
    results, at = [case.sample(rank=4, replicas=6, seed=seed) for seed in range(25)], 1
    errors = np.array([result.expect["o"][at] - exact[at] for result in results])
    claimed = np.mean([result.standard_error["o"][at] ** 2 for result in results]) ** 0.5
    assert abs(errors.mean()) <= 3.5 * claimed / len(results) ** 0.5
    assert 0.6 < np.mean(np.abs(errors) ** 2) ** 0.5 / claimed < 1.5
    bars = case.scale() * np.array([result.error_estimate for result in results])
    assert (np.abs(errors) > bars).sum() <= allowed_misses(len(results))


@pytest.mark.long
def test_tol_holds_at_a_single_output():
    """No other output then makes the stopping rule cautious."""
    case, exact = solved("decay")
    case, tol = case._replace(times=case.times[[0, -1]]), 0.06
    values = np.array([case.sample(tol=tol, rank=4, seed=seed).expect["o"][-1] for seed in range(60)])
    assert (np.abs(values - exact[-1]) > tol).sum() <= allowed_misses(len(values))


def test_tol_chooses_wider_replicas():
    case, exact = solved("decay")
    result = case.sample(tol=2e-3)
    assert np.abs(result.expect["o"] - exact).max() <= result.error_estimate <= 2e-3


@pytest.mark.parametrize("stepper", ["lr-euler", "lrem", "lr-kraus4"])
def test_any_low_rank_stepper(stepper):
    case, exact = solved("drive")
    result = case.sample(tol=0.05, rank=8, stepper=stepper)
    assert result.stats["stepper"] == stepper
    assert np.abs(result.expect["o"] - exact).max() <= 0.05


def _qubit(H, jumps, times, state=(1, 0), observable=Z, adjoint=False):
    plain = Plain(H, [([(L, 1)], rate) for L, rate in jumps])
    return Case(plain, np.array(state, complex), np.array(times, float), observable, adjoint)


def _pulse(t):
    return 40 * np.exp(-(((t - 0.37) / 0.02) ** 2))


# Without noise to hide in, the error of the steps is all there is.
TRAPS = {
    "every node on a whole period": _qubit([(X, 8 * np.pi)], [(LOWER, 0.3)], [0, 1]),
    "close outputs on whole periods": _qubit([(X, 8 * np.pi)], [(Z, 0.3)], np.linspace(0, 1, 9)),
    "one leap": _qubit([(X, 1.5)], [(Z, 0.3)], [0, 0.5, 1]),
    "uneven outputs": _qubit([(X, 1.5)], [(LOWER, 0.5)], [0, 1e-3, 1e-3, 0.9, 1]),
    "a short pulse": _qubit([(X, _pulse)], [(LOWER, 0.5)], [0, 1]),
    "a resonant drive": _qubit([(Z, 15), (X, lambda t: np.cos(30 * t))], [(LOWER, 0.2)], [0, 1]),
    "many decay times": _qubit([(X, 1)], [(LOWER, 4), (Z, 4)], [0, 4]),
    "no trace to divide by": _qubit(
        [(X, 1)], [(LOWER, 4)], [0, 4], observable=np.diag(ket(2, 0)), adjoint=True
    ),
}


@pytest.mark.parametrize("name", TRAPS)
def test_error_of_the_steps_is_counted(name):
    case, tol = TRAPS[name], 2e-3
    result = case.sample(tol=tol)
    assert result.standard_error["o"].max() < 1e-12
    assert np.abs(result.expect["o"] - case.exact()).max() <= result.error_estimate <= tol


def test_too_few_replicas_for_tol_warn():
    with pytest.warns(lk.AccuracyWarning, match="not met with replicas = 4"):
        solved("decay")[0].sample(tol=1e-2, rank=2, replicas=4)


def test_too_little_time_for_tol_warns():
    with pytest.warns(lk.AccuracyWarning, match="time_limit"):
        result = solved("decay")[0].sample(tol=1e-3, rank=2, time_limit=1e-9)
    assert result.stats["replicas"] == 2 and result.error_estimate > 1e-3
