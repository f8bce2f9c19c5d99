"""Making a matrix positive: against NumPy's eigenvalues, and entry by entry where it is graded."""

import numpy as np
import pytest

from lindkit.states.positivity import are_positive, factor_of, make_positive

ALLOWED = 2e-7


def noise(rng, m, rank):
    X = rng.standard_normal((m, 2 * rank)).view(complex)
    return X @ X.conj().T / np.vdot(X, X).real


def spoiled(m, decades, errors, size, seed):
    """A state whose eigenvalues fall through these decades, less an error of this rank and trace norm."""
    rng = np.random.default_rng(seed)
    U = np.linalg.qr(rng.standard_normal((m, 2 * m)).view(complex))[0]
    values = np.logspace(0, -decades, m)
    rho = (U * values / values.sum()) @ U.conj().T - size * noise(rng, m, errors)
    return (rho + rho.conj().T) / 2 / rho.trace().real


def graded(seed, m, rank, error):
    """Populations from 1 to 1e-40 in any order, with an error of this size relative to each entry's own scale."""
    rng = np.random.default_rng(seed)
    roots = rng.permutation(np.logspace(0, -20, m))
    exact = noise(rng, m, rank)
    sizes = np.sqrt(exact.diagonal().real)
    rho = exact / np.outer(sizes, sizes) + error * (noise(rng, m, 3) - noise(rng, m, 3))
    rho *= np.outer(roots, roots)
    return (rho + rho.conj().T) / 2 / rho.trace().real


def least_scaled_eigenvalue(rho):
    roots = np.sqrt(rho.diagonal().real)
    return np.linalg.eigvalsh(rho / np.outer(roots, roots))[0]


@pytest.mark.parametrize(("keeps_trace", "norm"), [(False, np.max), (True, np.sum)])
@pytest.mark.parametrize("m", [6, 40, 130])
@pytest.mark.parametrize("decades", [3, 12, 30, 300])
@pytest.mark.parametrize(("errors", "size"), [(1, 1e-12), (3, 1e-9), (40, 1e-8), (1, 5e-8)])
def test_a_matrix_is_made_positive_within_the_reported_distance(keeps_trace, norm, m, decades, errors, size):
    rho = spoiled(m, decades, errors, size, seed=m + decades)
    found = rho.copy()
    reported = make_positive(found[None], ALLOWED, keeps_trace, norm)
    assert np.linalg.eigvalsh(found)[0] > -1e-15
    assert norm(np.abs(np.linalg.eigvalsh(found - rho))) <= reported + 1e-14
    assert reported <= ALLOWED
    assert not keeps_trace or found.trace().real == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("rank", [1, 3, 20])
@pytest.mark.parametrize("error", [1e-15, 1e-11, 1e-8, 1e-6])
def test_small_populations_keep_their_digits(rank, error):
    given = np.array([graded(seed, 20, rank, error) for seed in range(40)])
    found = given.copy()
    make_positive(found, ALLOWED)
    for rho, mended in zip(given, found, strict=True):
        roots = np.sqrt(rho.diagonal().real)
        assert np.abs((mended - rho) / np.outer(roots, roots)).max() < 1e3 * error
        assert least_scaled_eigenvalue(mended) > -1e-13
        X = factor_of(mended)
        assert np.abs((X @ X.conj().T - mended) / np.outer(roots, roots)).max() < 1e-12


def test_a_negative_population_is_seen_however_small():
    assert not are_positive(np.diag([1, -1e-200]).astype(complex)[None])
    assert are_positive(np.diag([1, 0, 1e-200]).astype(complex)[None])


def test_a_pivot_that_is_mostly_error_does_not_magnify_it():
    rho = np.diag([1.0, 1e-12, 1e-13, 0.0]).astype(complex)
    rho[1, 2], rho[2, 1] = 1e-9j, -1e-9j  # eliminating the second level leaves −1e-6 on the third
    assert make_positive(rho[None], 1e-8) < 3e-9
    assert np.linalg.eigvalsh(rho)[0] >= 0


def test_a_coherence_outweighs_the_population_that_it_contradicts():
    rho = np.array([[1, 1e-5], [1e-5, -1e-12]], dtype=complex)
    assert make_positive(rho[None], ALLOWED) < 3e-10
    assert rho[1, 1] == pytest.approx(1e-10, rel=1e-6, abs=0)


def test_a_factor_has_no_more_columns_than_the_rank():
    assert factor_of(graded(0, 20, 3, 0.0)).shape == (20, 3)
