"""Double-double arithmetic against Python's integers."""

import numpy as np
import pytest

import lindkit as lk
from graded import Exact
from lindkit.equation.view import Equation
from lindkit.model.statement import definition_of
from lindkit.stationary import residuals
from lindkit.stationary.double_double import DoubleDouble
from reference import gaussian


@pytest.mark.parametrize(("fill", "most_dense", "at_once"), [(1, 4000, 2**17), (0.1, 0, 2**17), (0.3, 0, 1)])
def test_the_lindbladian_has_thirty_digits(monkeypatch, fill, most_dense, at_once):
    monkeypatch.setattr(residuals, "_MOST_DENSE", most_dense)
    monkeypatch.setattr(residuals, "_DENSE_FILL", 1.0)
    monkeypatch.setattr(residuals, "_ENTRIES_AT_ONCE", at_once)
    rng = np.random.default_rng(0)
    H, *jumps = gaussian(rng, 4, 9, 9) * (rng.random((4, 9, 9)) < fill)
    H, sigma = H + H.conj().T, DoubleDouble(gaussian(rng, 9, 9), 1e-17 * gaussian(rng, 9, 9))
    X = Exact(sigma.high) + Exact(sigma.low)
    exact = (Exact(H) @ X - X @ Exact(H)) * -1j
    for L in map(Exact, jumps):
        exact += L @ X @ L.dagger() - (L.dagger() @ L @ X + X @ L.dagger() @ L) * 0.5
    found = residuals.PreciseLindbladian(Equation(definition_of(lk.Model(H, jumps)))).apply(sigma)
    error = (exact - Exact(found.high) - Exact(found.low)).rounded()
    assert abs(error).max() < 1e-31 * abs(found.high).max()
