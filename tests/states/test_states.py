"""Every kind of state against QuTiP."""

import numpy as np
import pytest
import qutip
import scipy.sparse as sp

import lindkit as lk
from lindkit.testing import make_context
from reference import gaussian, projector, trace_norm

DIMS = [2, 3, 4]
RNG = np.random.default_rng(5)
X, Y, OPERATOR = gaussian(RNG, 24, 3) / 12, gaussian(RNG, 24, 2) / 12, gaussian(RNG, 24, 24)
MATRICES = {
    "positive": X @ X.conj().T,
    "indefinite": X @ X.conj().T - Y @ Y.conj().T,
    "general": X[:, :2] @ Y.conj().T,
}


def held(matrix, stepper, dims=DIMS):
    return lk.forward(lk.Model(dims=dims), matrix, [0.0], stepper=stepper, tol=1e-11).final


@pytest.mark.parametrize("stepper", ["frem", "lrem"])
@pytest.mark.parametrize("kind", MATRICES)
def test_state_methods(kind, stepper):
    rho = MATRICES[kind]
    state, qobj = held(rho, stepper), qutip.Qobj(rho, dims=[DIMS, DIMS])
    assert np.allclose(state.dense(), rho, atol=1e-13, rtol=0)
    assert state.trace() == pytest.approx(np.trace(rho))
    assert state.populations() == pytest.approx(rho.diagonal())
    assert state.purity() == pytest.approx(np.trace(rho @ rho))
    assert (state.eigenvalues() ** 3).sum() == pytest.approx(np.trace(rho @ rho @ rho))
    for operator in (OPERATOR, sp.coo_matrix(OPERATOR), qutip.Qobj(OPERATOR)):
        assert state.expect(operator) == pytest.approx(np.trace(OPERATOR @ rho))
    assert state.expect(Y[:, 0]) == pytest.approx(np.trace(projector(Y[:, 0]) @ rho))
    assert isinstance(state.expect(OPERATOR + OPERATOR.conj().T), complex if kind == "general" else float)
    for keep in (1, [0, 2], [2, 1]):
        assert np.allclose(state.ptrace(keep).dense(), qobj.ptrace(keep).full(), atol=1e-13, rtol=0)
    assert np.allclose(held(state, "lrem").dense(), rho, atol=1e-13, rtol=0)
    if kind == "positive":
        assert state.entropy() == pytest.approx(qutip.entropy_vn(qobj))
    else:
        with pytest.raises(lk.InputError, match="positive"):
            state.entropy()


def test_ptrace_needs_dims_and_real_subsystems():
    with pytest.raises(lk.InputError, match="dims"):
        lk.FactoredState(X).ptrace(0)
    with pytest.raises(lk.InputError, match="keep"):
        lk.FactoredState(X, DIMS).ptrace([0, 3])


def test_large_matrix_of_low_rank_becomes_a_narrow_factor():
    Z = gaussian(RNG, 300, 2)
    state = held(Z @ Z.conj().T, "lrem", [300])
    assert state.rank == 2
    assert trace_norm(state.dense() - Z @ Z.conj().T) <= 1e-12 * state.trace()


def test_inputs_are_never_changed_or_shared():
    H, L, rho, times = (
        OPERATOR + OPERATOR.conj().T,
        sp.csr_array(np.eye(24, k=1)),
        MATRICES["positive"],
        np.array([0, 0.1]),
    )
    factored = lk.FactoredState(X)
    watched = [H, L.data, rho, times, factored.factor]
    before = [array.copy() for array in watched]
    for state in (rho, factored):
        result = lk.forward(lk.Model(H, [(L, 0.5)]), state, times, store_states=True)
        result.times[:] = -1
    assert all(map(np.array_equal, watched, before))


@pytest.mark.parametrize("rank", [2, 20])
def test_sums_of_unread_stages_match_matrices(rank):
    rng = np.random.default_rng(rank)
    H, L, K = (np.triu(np.tril(gaussian(rng, 90, 90), 2), -1) for _ in range(3))
    context = make_context(lk.Model(H + H.conj().T, [L, np.diag(K.diagonal(1), 1)]))
    context.expm, context.compressor = (
        lk.components("expm")["chebyshev"](),
        lk.components("compress")["svd"](),
    )
    A, X = context.generator(0.0), gaussian(rng, 90, rank) / (90 * rank) ** 0.5

    def scheme(state):
        jumped = state.jump(0.0, 0.1, context)
        a, b = state.propagate_together([state, jumped], A, 0.05, context)
        b, a = state.propagate_together([b, a], A, 0.05, context)
        total = a.scaled(2).add(b, b.scaled(0.5).jump(0.0, 0.1, context), jumped.scaled(3), context=context)
        return [part.dense() for part in (total, a, b, jumped)]

    assert np.allclose(scheme(lk.FactoredState(X)), scheme(lk.DenseState(X @ X.conj().T)), rtol=0, atol=1e-10)
