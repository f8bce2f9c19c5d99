"""`max_rank` under many jumps: folded, and truncated."""

import numpy as np
import pytest
import scipy.sparse as sp

import lindkit as lk
from lindkit.testing import make_context
from mixed import solved
from reference import gaussian, trace_norm


@pytest.mark.parametrize("density", [0.05, 1.0])
@pytest.mark.parametrize("adjoint", [False, True])
def test_merged_jumps_keep_the_mean(density, adjoint):
    rng, m, draws = np.random.default_rng(0), 80, 400
    B, C, D = gaussian(rng, 3, m, m) * (rng.random((3, m, m)) < density) / (m * density) ** 0.5
    form = sp.csr_array if density < 1 else np.asarray
    model = lk.Model(None, [(form(B), 0.5), lk.Jump([form(C), (form(D), lambda t: 1j)], 0.2)])
    context = make_context(model, adjoint=adjoint, compress="fold")
    context.max_rank = 6
    X = gaussian(rng, m, 5) * [3, 1, 1, 0.5, 0.5] / m**0.5
    jumps = [L.conj().T if adjoint else L for L in (0.5**0.5 * B, 0.2**0.5 * (C + 1j * D))]
    exact = 0.3 * sum(L @ X @ (L @ X).conj().T for L in jumps)
    states = [lk.FactoredState(X).jump(0.0, 0.3, context) for _ in range(draws)]
    found = np.array([state.dense() for state in states])
    assert {state.rank for state in states} == {6}
    assert np.linalg.norm(found.mean(axis=0) - exact) < 2 * (found.var(axis=0).sum() / draws) ** 0.5


@pytest.mark.parametrize("driver", [lk.forward, lk.adjoint])
def test_one_folded_run_is_never_passed_off_as_an_answer(driver):
    case = solved("decay")[0]
    arguments = case.plain.model(), case.state, case.times
    with pytest.raises(lk.InputError, match="`sample`"):
        driver(*arguments, compress="fold", max_rank=4)
    with pytest.warns(lk.AccuracyWarning, match="one random sample"):
        result = driver(*arguments, compress="fold", max_rank=4, steps=6)
    exact = case.plain.solve(case.state, list(case.times), driver is lk.adjoint)[
        0 if driver is lk.adjoint else -1
    ]
    assert result.final.rank == 4 and trace_norm(result.final.dense() - exact) <= result.error_estimate


def test_a_run_that_does_not_fit_names_sample():
    case = solved("decay")[0]
    for settings in ({"memory_limit": 100}, {"memory_limit": 2e4, "stepper": "lrem"}):
        with pytest.raises(lk.InputError, match="`sample`"):
            lk.forward(case.plain.model(), case.state, case.times, **settings)


@pytest.mark.parametrize("decay", [0.99, 0.8, 0.05])
def test_a_very_wide_factor_loses_little_more_than_it_must(decay):
    rng, most = np.random.default_rng(0), 8
    U, V = (np.linalg.qr(gaussian(rng, size, 90))[0] for size in (120, 90))
    weights = decay ** np.arange(90) * (1 - decay)
    X = U * weights**0.5 @ V
    context = make_context(lk.Model(dims=[120]), compress="gram")
    context.max_rank, context.compress_tol = most, 1e-6
    Y = context.compress(X)
    error = trace_norm(X @ X.conj().T - Y @ Y.conj().T)
    assert error == pytest.approx(context.ledger.dropped)
    assert error <= max(1.05 * weights[most:].sum(), 1e-6)
    assert Y.shape[1] == (most if decay > 0.1 else 5)
