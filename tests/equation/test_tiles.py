"""Wide blocks, whose light columns get lower degrees, against SciPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import expm_multiply

import lindkit as lk
from lindkit.testing import make_context
from reference import gaussian

M, COLUMNS = 1500, 70


def operators(form, rng):
    if form == "equal entries":  # the block is then an eigenvector at the spectrum's edge
        return sp.kron(np.ones((300, 300)) / 3, sp.eye_array(M // 300), "csr"), 0 * sp.eye_array(M)
    H, L = (sp.random_array((M, M), density=count / M, rng=rng, dtype=complex) for count in (8, 2))
    return H + H.conj().T, 0.3 * L


def graded_block(form, rng):
    columns = np.ones((M, COLUMNS)) if form == "equal entries" else gaussian(rng, M, COLUMNS)
    X = columns * rng.permutation(np.geomspace(1, 1e-5, COLUMNS))
    X[:, 3] = 0
    return X / np.linalg.norm(X) + 0j


@pytest.mark.long
@pytest.mark.parametrize("form", ["scattered", "equal entries"])
@pytest.mark.parametrize("radians", [0.02, 1, 15])
@pytest.mark.parametrize("tol", [1e-4, 1e-6, 1e-8, 1e-11])
def test_block_and_factor_are_within_the_tolerance(form, radians, tol):
    rng = np.random.default_rng(0)
    (H, L), X = operators(form, rng), graded_block(form, rng)
    context = make_context(lk.Model(H, [L]))
    context.expm, context.expm_tol = lk.components("expm")["chebyshev"](), tol
    A = context.generator(0.0)
    h = radians / A.enclosure().half_height
    exact = expm_multiply(h * (-1j * H - L.conj().T @ L / 2), X)

    assert np.linalg.norm(context.exponential(A, h, X) - exact) <= tol
    Y = lk.FactoredState(X).propagate(A, h, context).factor
    R = np.linalg.qr(np.hstack([Y, exact]), mode="r")
    difference = (R * np.repeat([1, -1], COLUMNS)) @ R.conj().T
    assert np.abs(np.linalg.eigvalsh(difference)).sum() <= 2 * tol


def test_light_columns_cost_less():
    rng = np.random.default_rng(0)
    H, L = operators("scattered", rng)

    context = make_context(lk.Model(H, [L]))
    context.expm, context.expm_tol = lk.components("expm")["chebyshev"](), 1e-7
    A, graded, counts = context.generator(0.0), graded_block("scattered", rng), [0]
    h = 1 / A.enclosure().half_height
    for call in (
        lambda: context.exponential(A, h, gaussian(rng, M, COLUMNS)),
        lambda: context.exponential(A, h, graded),
        lambda: lk.FactoredState(graded).propagate(A, h, context),
    ):
        call()
        counts.append(context.work.operator_products)
    even, as_block, as_factor = np.diff(counts)
    assert even > as_block > as_factor
