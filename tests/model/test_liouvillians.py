import numpy as np
import pytest
import scipy.sparse as sp

import lindkit as lk
from lindkit.errors import NotLindbladError
from lindkit.model.statement import definition_of
from reference import LOWER, SX, SZ, Plain, destroy, gaussian, ket, trace_norm


def sandwich(B, C):
    """ρ ↦ BρC†, on stacked columns."""
    return sp.kron(C.conj(), B, "csr") if sp.issparse(B) else np.kron(C.conj(), B)


def one(M):
    return sp.eye_array(M.shape[0]) if sp.issparse(M) else np.eye(len(M))


def commutator(H):
    return -1j * (sandwich(H, one(H)) - sandwich(one(H), H.conj().T))


def dissipator(B, C=None):
    C = B if C is None else C
    G = C.conj().T @ B
    return sandwich(B, C) - (sandwich(G, one(G)) + sandwich(one(G), G.conj().T)) / 2


def jumps_of(model):
    return [channel.terms[0].operator for channel in definition_of(model).channels]


def rebuilt(model):
    return commutator(definition_of(model).hamiltonian[0].operator) + sum(map(dissipator, jumps_of(model)))


@pytest.mark.parametrize(("m", "count"), [(1, 0), (2, 0), (2, 3), (5, 2), (9, 1), (4, 15)])
@pytest.mark.parametrize("form", [np.asarray, sp.coo_matrix])
def test_a_liouvillian_gives_its_own_model_with_the_fewest_jumps(m, count, form):
    H, *jumps = gaussian(np.random.default_rng(m), count + 1, m, m)
    L = commutator(H + H.conj().T) + sum(map(dissipator, jumps))
    model = lk.Model.from_liouvillian(form(L))
    assert len(jumps_of(model)) == count
    assert abs(rebuilt(model) - L).max() <= 1e-13 * max(abs(L).max(), 1)


def test_sparse_jumps_stay_sparse():
    a = sp.diags_array(np.sqrt(np.arange(1.0, 300)), offsets=1)
    L = commutator(a.T @ a + a + a.T) + dissipator(a) + 0.1 * dissipator(a.T) + 1e-3 * dissipator(a.T @ a)
    model = lk.Model.from_liouvillian(L)
    assert [J.nnz for J in jumps_of(model)] == [299] * 3
    assert abs(rebuilt(model) - L).max() <= 1e-13 * abs(L).max()


def test_weak_jumps_beside_a_large_hamiltonian():
    a = destroy(4)
    decay = 1e-5 * dissipator(a) + 1e-6 * dissipator(a.T @ a)
    model = lk.Model.from_liouvillian(commutator(3e10 * a.T @ a) + decay)
    assert abs(sum(map(dissipator, jumps_of(model))) - decay).max() < 1e-18


@pytest.mark.parametrize(("squeezing", "count"), [(0.5j, 2), (2**0.5, 1)])
def test_cross_terms(squeezing, count):
    s = LOWER
    L = (
        2 * dissipator(s)
        + dissipator(s.T)
        + squeezing * dissipator(s, s.T)
        + np.conj(squeezing) * dissipator(s.T, s)
    )
    model = lk.Model.from_liouvillian(L)
    assert len(jumps_of(model)) == count
    assert abs(rebuilt(model) - L).max() < 1e-14


def test_terms_that_depend_on_time():
    a, up, down = destroy(4), lambda t: np.exp(2j * t), lambda t: np.exp(-2j * t)
    terms = [
        commutator(a.T @ a),
        (dissipator(a), 0.3),
        (commutator(a), up),
        [commutator(a.T), down],
        (dissipator(a.T) + commutator(a + a.T), np.square),
        (-dissipator(a @ a), np.negative),
    ]
    plain = Plain(
        [(a.T @ a, 1.0), (a, up), (a.T, down), (a + a.T, np.square)],
        [([(a, 1.0)], 0.3), ([(a.T, 1.0)], np.square), ([(a @ a, 1.0)], lambda t: t)],
    )
    final = lk.forward(lk.Model.from_liouvillian(terms), ket(4, 2), [0, 1], tol=1e-9).final
    assert trace_norm(final.dense() - plain.solve(ket(4, 2), [0, 1])[-1]) <= 1e-9


def test_a_qobj_brings_its_dims():
    qutip = pytest.importorskip("qutip")
    a, s = qutip.destroy(6) & qutip.qeye(2), qutip.qeye(6) & qutip.sigmam()
    L = qutip.liouvillian(1j * (a.dag() * s - s.dag() * a), [a + 0.3j * s, a.dag() * a])
    model = lk.Model.from_liouvillian(L)
    assert model.dims == (6, 2)
    assert abs(rebuilt(model) - L.full()).max() < 1e-13
    with pytest.raises(lk.InputError, match="got a QuTiP oper"):
        lk.Model.from_liouvillian(a)
    with pytest.raises(lk.InputError, match="'choi'"):
        lk.Model.from_liouvillian(qutip.to_choi(L))
    with pytest.raises(lk.InputError, match="dims"):
        lk.Model.from_liouvillian(L, dims=[2, 6])


@pytest.mark.parametrize(
    ("L", "reason"),
    [
        (commutator(LOWER), "keep ρ Hermitian"),
        (sandwich(LOWER, LOWER), "changes the trace"),
        (dissipator(LOWER) - 1e-9 * np.eye(4), "changes the trace"),
        (dissipator(LOWER) - 1e-9 * dissipator(SZ), "negative eigenvalue"),
        (commutator(1e10 * SZ) - 1e-6 * dissipator(LOWER), "negative eigenvalue"),
        (dissipator(LOWER, LOWER.T) + dissipator(LOWER.T, LOWER), "negative eigenvalue"),
        ([commutator(SX), (dissipator(LOWER) - dissipator(SZ), np.cos)], r"liouvillian\[1\].*by themselves"),
    ],
)
def test_what_is_not_of_lindblad_form(L, reason):
    with pytest.raises(NotLindbladError, match=reason):
        lk.Model.from_liouvillian(L)


@pytest.mark.parametrize(
    ("L", "dims", "message"),
    [
        (np.eye(3), None, "shape"),
        ([], None, "at least one term"),
        ([commutator(SX), np.zeros((9, 9))], None, "like the first"),
        (np.full((4, 4), np.nan), None, "finite"),
        (commutator(SX), [3], "dims must multiply"),
    ],
)
def test_bad_input(L, dims, message):
    with pytest.raises(lk.InputError, match=message) as caught:
        lk.Model.from_liouvillian(L, dims)
    assert not isinstance(caught.value, NotLindbladError)


def weakly_damped(seed, m, kind):
    """H of norm 1, and jumps whose rates are at most 1."""
    random = np.random.default_rng(seed)
    H, *jumps = gaussian(random, 1 + (min(m * m - 2, 40) if kind == "many" else 2), m, m)
    H += H.conj().T
    if kind == "eigenstates":
        V = np.linalg.eigh(H)[1]
        jumps = [np.outer(V[:, i], V[:, i + 1].conj()) for i in range(min(m - 1, 4))]
    elif kind == "sparse":
        H, jumps = np.triu(np.tril(H, 1), -1), [np.diag(np.diag(J, k), k) for k, J in enumerate(jumps)]
    elif kind == "graded":
        jumps = [J * 10 ** -random.uniform(0, 6, (m, m)) for J in jumps]
    return H / np.linalg.norm(H, 2), [J / np.linalg.norm(J, 2) for J in jumps]


@pytest.mark.parametrize("kind", ["dense", "many", "eigenstates", "sparse", "graded", "another basis"])
@pytest.mark.parametrize("m", [2, 3, 7, pytest.param(30, marks=pytest.mark.long)])
def test_weak_jumps_beside_a_complex_hamiltonian(m, kind):
    for seed in range(3 if m < 30 else 1):
        H, jumps = weakly_damped(seed, m, kind)
        unitary, decay = commutator(H), sum(map(dissipator, jumps))
        U, _ = np.linalg.qr(gaussian(np.random.default_rng(seed), m, m))
        for rate in 10.0 ** -np.arange(0, 13, 1 if m < 30 else 6):
            L = unitary + rate * decay
            if kind == "another basis":
                L = sandwich(U, U) @ L @ sandwich(U, U).conj().T
            model = lk.Model.from_liouvillian(sp.csr_array(L) if kind == "sparse" else L)
            assert abs(rebuilt(model) - L).max() <= 2e-14 * abs(L).max()


@pytest.mark.parametrize("kind", ["dense", "many", "eigenstates", "sparse", "graded"])
@pytest.mark.parametrize("m", [2, 3, 7])
def test_small_negative_rate_beside_a_complex_hamiltonian(m, kind):
    H, jumps = weakly_damped(m, m, kind)
    (negative,) = gaussian(np.random.default_rng(0), 1, m, m)
    for rate in (1, 1e-4, 1e-8, 1e-12):
        L = commutator(H) + rate * sum(map(dissipator, jumps))
        with pytest.raises(NotLindbladError, match="negative eigenvalue"):
            lk.Model.from_liouvillian(L - 1e-11 * dissipator(negative / np.linalg.norm(negative, 2)))
