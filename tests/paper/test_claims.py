"""What the paper's figures show, at a small size."""

import sys
from pathlib import Path

import numpy as np
import pytest

# Last in the path, so that an installed lindkit is still the one that is tested.
sys.path.append(str(Path(__file__).parents[2]))

from benchmarks.paper import experiments
from benchmarks.suite.references import fitted_order

SMALL, STEPS = "ising-4x2", [32, 64, 128, 256]
pytestmark = pytest.mark.parametrize("adjoint", [False, True], ids=["forward", "adjoint"])


@pytest.mark.parametrize("errors_of", [experiments.frem_errors, experiments.lrem_errors])
def test_second_order(errors_of, adjoint):
    assert fitted_order(STEPS, errors_of(SMALL, adjoint, STEPS)) == pytest.approx(2, abs=0.1)


@pytest.mark.long
@pytest.mark.parametrize("source", ["delta", "compress_tol"])
@pytest.mark.parametrize("size", [1e-2, 1e-3])
def test_truncation_sets_a_floor(source, size, adjoint):
    coarse, fine = experiments.lrem_errors(SMALL, adjoint, [256, 512], **{source: size})
    assert size / 10 < fine < 5 * size and fine > 0.8 * coarse


@pytest.mark.long
def test_loose_exponentials_raise_the_error_within_their_budget(adjoint):
    (tight,), (loose,) = (
        experiments.lrem_errors(SMALL, adjoint, [512], expm_tol=tol) for tol in (1e-10, 0.1)
    )
    assert 2 * tight < loose < 0.1


@pytest.mark.parametrize("stepper", ["frem", "lrem"])
def test_positivity_and_trace_to_time_20(stepper, adjoint):
    expect = experiments.long_run(SMALL, stepper, adjoint, level=3).expect
    assert expect["smallest eigenvalue"].min() > -1e-15 and expect["population"].min() >= 0
    assert np.abs(expect["trace defect"]).max() < 1e-14


@pytest.mark.parametrize("method", ["frem", "lrem", "dop853"])
def test_compared_methods_solve_the_same_equation(method, adjoint):
    assert 1e-5 < experiments.at_error(SMALL, method, adjoint)[1] <= 1e-3
