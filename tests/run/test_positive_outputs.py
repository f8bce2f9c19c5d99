"""Making a dense result positive: against NumPy's eigenvalues."""

import numpy as np
import pytest

from lindkit.run.outputs.negativity import lacking
from lindkit.run.outputs.presenting import CLIPPING_SHARE, Presenter
from lindkit.states.subspace import Subspace

TOL = 1e-6


def spoiled(m, decades, errors, size, seed):
    """A state whose eigenvalues fall through these decades, less an error of this rank and trace norm."""
    rng = np.random.default_rng(seed)
    U, V = (np.linalg.qr(rng.standard_normal((m, 2 * m)).view(complex))[0] for _ in range(2))
    values = np.logspace(0, -decades, m)
    error = V[:, :errors] @ V[:, :errors].conj().T * size / errors
    rho = (U * values / values.sum()) @ U.conj().T - error
    return (rho + rho.conj().T) / 2 / rho.trace().real


@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize("m", [40, 230])
@pytest.mark.parametrize("decades", [3, 12, 30, 300])
@pytest.mark.parametrize(("errors", "size"), [(1, 1e-12), (3, 1e-9), (40, 1e-8), (1, 5e-8)])
def test_a_result_is_made_positive_within_the_reported_distance(backward, m, decades, errors, size):
    rho = spoiled(m, decades, errors, size, seed=m + decades)
    presenter = Presenter(Subspace(np.arange(m), m, None), 1.0, TOL, backward, keeps_trace=not backward)
    presenter.clips = True
    states, reported = presenter.of_matrices([1], rho.copy()[None, None])
    found = states[0].dense()
    moved = np.abs(np.linalg.eigvalsh(found - rho))
    assert np.linalg.eigvalsh(found)[0] > -1e-15
    assert (moved.max() if backward else moved.sum()) <= reported + 1e-14
    assert reported <= CLIPPING_SHARE * TOL
    assert backward or found.trace().real == pytest.approx(1, abs=1e-14)


def test_a_pivot_that_is_mostly_error_does_not_magnify_what_is_added():
    rho = np.diag([1.0, 1e-12, 1e-13, 0.0]).astype(complex)
    rho[1, 2], rho[2, 1] = 1e-9j, -1e-9j  # eliminating the second level leaves −1e-6 on the third
    X = lacking(rho, faint=5e-13, allowed=1e-8)
    assert np.linalg.norm(X) ** 2 == pytest.approx(-np.linalg.eigvalsh(rho)[0], rel=1e-6)
    assert np.linalg.eigvalsh(rho + X @ X.conj().T)[0] > -1e-20
