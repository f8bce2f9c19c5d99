"""`liouville` where decay dominates, in systems too large for the explicit matrix."""

import numpy as np
import pytest

import lindkit as lk
from reference import Plain, destroy, gaussian, ket, operator_norm, trace_norm, unit

M = 56


def two_photon_loss(drive):
    a = destroy(M)
    return Plain([(0.1 * (a + a.T), drive)], [([(a @ a - 4 * np.eye(M), 1.0)], 1.0), ([(a, 1.0)], 0.02)])


def dephasing(drive):
    a = destroy(M)
    return Plain([(0.05 * (a + a.T), drive)], [([(a.T @ a + 0.3 * (a + a.T), 1.0)], 0.7)])


def ring(drive):
    """Its jump goes round, so the spectrum is a circle that no flat ellipse holds."""
    shift = np.roll(np.eye(M), 1, axis=0)
    return Plain([(0.1 * (shift + shift.T), drive)], [([(shift + 1e-3 * destroy(M), 1.0)], 1500.0)])


def solved(plain, adjoint, start, tol):
    times = np.array([0, 0.13, 0.4])
    driver, norm = (lk.adjoint, operator_norm) if adjoint else (lk.forward, trace_norm)
    result = driver(plain.model(), start, times, stepper="liouville", tol=tol, store_states=True)
    exact = plain.solve(start, times, adjoint)
    return result, max(norm(state.dense() - rho) for state, rho in zip(result.states, exact, strict=True))


@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize(
    ("drive", "tol"), [(1.0, 1e-8), (lambda t: np.sin(3 * t), 1e-3)], ids=["constant", "driven"]
)
@pytest.mark.parametrize("family", [two_photon_loss, dephasing, ring])
def test_error_is_within_the_estimate(family, drive, tol, adjoint):
    start = unit(gaussian(np.random.default_rng(0), M))  # which occupies the fastest rates too
    result, error = solved(family(drive), adjoint, start, tol)
    assert error <= result.error_estimate + 1e-11 and result.error_estimate <= tol


def test_work_is_below_that_of_any_explicit_scheme():
    result = lk.forward(two_photon_loss(1.0).model(), ket(M, 0), [0, 1], stepper="liouville")
    assert result.stats["operator_products"] / (3 * M) < M**2
