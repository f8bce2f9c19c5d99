"""Steady states against closed forms and dense Liouvillians, and on models that are built to fool the estimates."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.special import gammaln, loggamma

import lindkit as lk
from reference import LOWER, SX, SZ, Plain, destroy, gaussian, ket, projector, trace_norm, unit

each_resolvent = pytest.mark.parametrize("resolvent", ["lu", "sylvester"])


def constant(H, jumps):
    return Plain([(H, 1.0)], [([(L, 1.0)], rate) for L, rate in jumps])


def null_state(matrix):
    vector = np.linalg.svd(matrix)[2][-1].conj()
    rho = vector.reshape(round(len(vector) ** 0.5), -1)
    return rho / rho.trace()


def check(result, exact, tol=1e-8, reference_error=1e-13):
    rho = result.final.dense()
    assert trace_norm(rho - exact) <= result.error_estimate + reference_error
    assert result.error_estimate <= tol
    assert abs(rho.trace() - 1) < 1e-14
    assert np.array_equal(rho, rho.conj().T)
    assert np.linalg.eigvalsh(rho).min() > -1e-14


def kerr(levels, size, drive):
    """With its exact steady state: P. D. Drummond and D. F. Walls, J. Phys. A 13, 725 (1980)."""
    a, detuning, U, F = destroy(levels), 3, 8 / size, drive * size**0.5
    model = lk.Model(-detuning * a.T @ a + U / 2 * a.T @ a.T @ a @ a + F * (a + a.T), [a])
    c, p, r = -2 * (detuning + 0.5j) / U, np.arange(levels)[:, None], np.arange(3 * levels)
    logs = (p + r) * np.log(-2 * F / U + 0j) - loggamma(c + p + r) - (gammaln(p + 1) + gammaln(r + 1)) / 2
    X = np.exp(logs - logs.real.max())
    return model, X @ X.conj().T / np.linalg.norm(X) ** 2


def ring(size, weak):
    """Two classical rings, joined by one weak rate each way. They hold 3/4 and 1/4 of the weight."""
    basis = np.eye(2 * size)
    hops = [(np.outer(basis[s + (i + 1) % size], basis[s + i]), 1.0) for s in (0, size) for i in range(size)]
    link = np.outer(basis[size], basis[0])
    return lk.Model(None, [*hops, (link, weak), (link.T, 3 * weak)]), np.repeat([0.75, 0.25], size) / size


@each_resolvent
@pytest.mark.parametrize("m", [2, 5, 13])
def test_random_models(resolvent, m):
    H, B, C = gaussian(np.random.default_rng(m), 3, m, m)
    plain = constant(H + H.conj().T, [(B, 0.3), (C, 0.01)])
    exact = null_state(plain.liouvillian(0))
    result = lk.steady_state(plain.model(), observables={"b": B, "p": ket(m, 0)}, resolvent=resolvent)
    check(result, exact)
    assert result.stats["resolvent"] == resolvent
    assert result.expect["b"] == pytest.approx([np.trace(B @ exact)], abs=1e-7)
    assert result.expect["p"].dtype == float


@each_resolvent
@pytest.mark.parametrize("tol", [1e-4, 1e-9])
def test_the_bistable_kerr_oscillator(resolvent, tol):
    model, exact = kerr(30, 15, 0.565)
    check(lk.steady_state(model, tol=tol, resolvent=resolvent), exact, tol)


@pytest.mark.parametrize(("levels", "size", "drive"), [(70, 60, 0.529), (90, 90, 0.524)])
def test_both_branches_where_switching_is_rare(levels, size, drive):
    model, exact = kerr(levels, size, drive)
    assert 0.3 < exact.diagonal()[: size // 6 + 1].real.sum() < 0.7
    check(lk.steady_state(model, tol=1e-10), exact, 1e-10, reference_error=1e-12)


@pytest.mark.parametrize(("size", "drive"), [pytest.param(110, 0.522, marks=pytest.mark.long), (120, 0.521)])
def test_switching_that_is_lost_in_rounding_is_reported(size, drive):
    model, exact = kerr(size, size, drive)
    with pytest.warns(lk.AccuracyWarning):
        result = lk.steady_state(model, ket(size, 0), tol=1e-10)
    assert trace_norm(result.final.dense() - exact) <= result.error_estimate


@each_resolvent
def test_the_free_chain(resolvent):
    """Its ⟨c†c⟩ obey a closed linear equation."""
    n, dephasing, pumping = 5, 0.04, 0.35
    site = lambda O, k: np.kron(np.kron(np.eye(2**k), O), np.eye(2 ** (n - 1 - k)))  # noqa: E731
    hopping = sum(2 * site(LOWER.T, k) @ site(LOWER, k + 1) for k in range(n - 1))
    jumps = [(site(SZ, k), dephasing) for k in range(n)] + [
        (site(LOWER, 0), pumping),
        (site(LOWER.T, n - 1), pumping),
    ]
    one = np.eye(n)
    K = 2j * (np.eye(n, k=1) + np.eye(n, k=-1)) - pumping / 2 * np.diag(one[0] + one[-1])
    M = np.kron(K, one) + np.kron(one, K.conj()) - 4 * dephasing * np.diag(1 - one.ravel())
    C = np.linalg.solve(M, -pumping * np.diag(one[-1]).ravel()).reshape(n, n)
    observables = {k: site(SZ, k) for k in range(n)}
    for state in (None, ket(2**n, 5)):
        result = lk.steady_state(
            lk.Model(hopping + hopping.T, jumps), state, observables, resolvent=resolvent
        )
        assert np.ravel(list(result.expect.values())) == pytest.approx(1 - 2 * C.diagonal().real, abs=1e-8)


@each_resolvent
@pytest.mark.parametrize("weak", [1e-4, 1e-7, 1e-9, 1e-11, 1e-12])
@pytest.mark.parametrize("tol", [1e-3, 1e-8])
def test_a_metastable_state_is_never_taken_for_the_steady_one(resolvent, weak, tol):
    model, populations = ring(3, weak)
    check(lk.steady_state(model, ket(6, 4), tol=tol, resolvent=resolvent), np.diag(populations), tol, 0)


@each_resolvent
@pytest.mark.parametrize("unit_of_time", [1e-20, 1e20])
def test_any_unit_of_time(resolvent, unit_of_time):
    model = lk.Model(unit_of_time / 2 * SX, [(LOWER, unit_of_time)])
    check(lk.steady_state(model, resolvent=resolvent), np.array([[2, 1j], [-1j, 1]]) / 3)


@each_resolvent
def test_one_dark_state(resolvent):
    a, alpha = destroy(24), 0.8
    coherent = unit(np.cumprod([1, *(alpha / np.sqrt(np.arange(1, 24)))]))
    model = lk.Model(None, [a - alpha * np.eye(24)])
    check(lk.steady_state(model, resolvent=resolvent), projector(coherent))


def two_dark_states(turning):
    """Levels 0 and 1 are dark, in a basis that hides it."""
    rng, basis = np.random.default_rng(3), np.eye(5)
    U = np.linalg.qr(gaussian(rng, 5, 5))[0]
    H = scipy.linalg.block_diag(np.diag([0, turning]), (M := gaussian(rng, 3, 3)) + M.conj().T)
    jumps = [
        (np.outer(basis[0], basis[2]) + np.outer(basis[1], basis[3]), 0.7),
        (np.outer(basis[1], basis[4]), 0.02),
    ]
    return constant(U @ H @ U.conj().T, [(U @ L @ U.conj().T, rate) for L, rate in jumps])


NOT_UNIQUE = {
    "two dark states": two_dark_states(0),
    "an undamped coherence": two_dark_states(0.3),
    "two-photon loss": constant(np.zeros((8, 8)), [(destroy(8) @ destroy(8), 1.0)]),
    "dephasing": constant(SZ, [(SZ, 0.1)]),
    "a steady coherence beside unique populations": constant(
        np.zeros((6, 6)), [(np.roll(np.eye(6), 1, 0), 1.0)]
    ),
    "no decay": constant(SX + 0.3 * SZ, []),
    "nothing": constant(0 * SX, []),
}


def averaged(M, rho):
    """The projection on M's null space, along its range."""
    right, left = (scipy.linalg.null_space(each, 1e-10) for each in (M, M.conj().T))
    return (right @ np.linalg.solve(left.conj().T @ right, left.conj().T @ rho.ravel())).reshape(rho.shape)


@each_resolvent
@pytest.mark.parametrize("name", NOT_UNIQUE)
def test_the_start_decides_where_it_matters(resolvent, name):
    plain = NOT_UNIQUE[name]
    with pytest.raises(lk.InputError, match=r"not unique.*`state`"):
        lk.steady_state(plain.model(), resolvent=resolvent)
    psi = unit(gaussian(np.random.default_rng(0), plain.model().dimension))
    exact = averaged(plain.liouvillian(0) + 0j * np.eye(len(psi) ** 2), projector(psi))
    check(lk.steady_state(plain.model(), 3 * psi, resolvent=resolvent), exact)


@each_resolvent
def test_a_slow_mode_of_little_weight_beside_a_conserved_quantity(resolvent):
    basis = np.eye(4)
    model = lk.Model(None, [(np.outer(basis[0], basis[3]), 1.0), (np.outer(basis[0], basis[2]), 1e-9)])
    result = lk.steady_state(model, np.diag([0.2, 0.5, 1e-6, 0.3 - 1e-6]), resolvent=resolvent)
    check(result, np.diag([0.5, 0.5, 0, 0]))


def test_a_cat_keeps_its_parity():
    a = destroy(30)
    model = lk.Model(None, [a @ a - 2 * np.eye(30)])
    cat = unit(np.cumprod([1, *np.sqrt(2 / np.arange(1, 30))]) * (np.arange(30) % 2))
    check(lk.steady_state(model, ket(30, 3)), projector(cat), reference_error=1e-10)
    with pytest.raises(lk.InputError, match="not unique"):
        lk.steady_state(model)


def test_a_few_reachable_levels_of_a_large_space():
    m = 20_000
    a = sp.diags_array(np.sqrt(np.arange(1.0, m)), offsets=1)
    result = lk.steady_state(lk.Model(a.T @ a, [a]), np.arange(m) == 3, {"n": a.T @ a})
    assert result.final.populations()[0] == pytest.approx(1, abs=1e-12)
    assert abs(result.expect["n"][0]) < 1e-12


def driven_qubit(rate):
    return Plain([(2.5 * SZ, 1.0), (SX, lambda t: 0.4 * np.cos(5 * t))], [([(LOWER, 1.0)], rate)])


@pytest.mark.parametrize("rate", [0.3, 1e-3])
def test_a_periodic_drive(rate):
    plain, period = driven_qubit(rate), 2 * np.pi / 5
    images = [plain.solve(E.reshape(2, 2), [0, period])[-1].ravel() for E in np.eye(4)]
    exact = null_state(np.transpose(images) - np.eye(4))
    check(lk.steady_state(plain.model(), period=period), exact, reference_error=1e-13 / rate)


@pytest.mark.parametrize("rate", [1e-5, 1e-8])
def test_a_period_in_which_little_happens(rate):
    """In the frame that turns with the drive, the model is constant."""
    drive = [(rate / 2 * LOWER, lambda t: np.exp(5j * t)), (rate / 2 * LOWER.T, lambda t: np.exp(-5j * t))]
    model = lk.Model([5 * LOWER.T @ LOWER, *drive], [(LOWER, rate)])
    result = lk.steady_state(model, period=2 * np.pi / 5, tol=1e-3)
    check(result, np.array([[2, 1j], [-1j, 1]]) / 3, 1e-3)


def test_a_periodically_driven_cavity_is_coherent():
    a, kappa, w = destroy(22), 0.8, 1.3
    model = lk.Model([a.T @ a, (a + a.T, lambda t: 0.5 * np.cos(w * t))], [(a, kappa)])
    alpha = -0.25j * sum(1 / (kappa / 2 + 1j * (1 + sign * w)) for sign in (1, -1))
    coherent = unit(np.cumprod([1, *(alpha / np.sqrt(np.arange(1, 22)))]))
    check(lk.steady_state(model, period=2 * np.pi / w), projector(coherent))


@pytest.mark.parametrize("levels", [4, pytest.param(21, marks=pytest.mark.long)])
def test_a_periodic_drive_that_keeps_the_populations(levels):
    n = np.diag(np.arange(levels) / levels)
    model = lk.Model([(n, np.cos)], [(n, 5.0)])
    with pytest.raises(lk.InputError, match="not unique"):
        lk.steady_state(model, period=2 * np.pi)
    psi = unit(np.arange(1.0, levels + 1))
    check(lk.steady_state(model, psi, period=2 * np.pi), np.diag(psi**2))


def test_auto_goes_by_the_bandwidth():
    a, b = np.kron(destroy(9), np.eye(9)), np.kron(np.eye(9), destroy(9))
    two_modes = lk.Model(a.T @ b + b.T @ a + 0.5 * (a + a.T) + a.T @ a.T @ a @ a, [a, b])
    assert lk.steady_state(two_modes).stats["resolvent"] == "sylvester"
    assert lk.steady_state(kerr(60, 20, 0.27)[0]).stats["resolvent"] == "lu"


def test_a_resolvent_that_is_wrong_is_found_out():
    class Lazy(lk.Resolvent):
        name = "lazy"

        def solve(self, operator, z, b, tol):
            return b / operator.norm

    with pytest.raises(lk.SolverError, match="did not solve"):
        lk.steady_state(lk.Model(SX, [LOWER]), resolvent=Lazy())


def test_the_result_is_saved_and_loaded(tmp_path):
    result = lk.steady_state(
        lk.Model(SX, [LOWER], dims=[2]), observables={"z": SZ, "f": lambda t, rho: rho.purity()}
    )
    result.save(tmp_path / "steady.h5")
    loaded = lk.load(tmp_path / "steady.h5")
    assert loaded.expect["z"] == pytest.approx([1 / 9])
    assert loaded.expect["f"] == result.final.purity()
    assert "steady state" in repr(loaded)


@pytest.mark.parametrize(
    ("driven", "keywords", "message"),
    [
        (True, {}, "constant model, or the period"),
        (True, {"period": 1.0}, "must be a period of the model"),
        (True, {"period": -1}, "period must be a positive number"),
        (True, {"period": 2 * np.pi / 5, "resolvent": "lu"}, "resolvent has no use"),
        (False, {"tol": 0}, "tol must be a positive number"),
        (False, {"state": SZ}, "positive matrix"),
        (False, {"state": np.ones(3)}, "ket of size 2"),
        (False, {"resolvent": "sylvestre"}, "did you mean 'sylvester'"),
        (False, {"resolvent": "sylvester:size=0"}, "positive integer"),
    ],
)
def test_bad_input(driven, keywords, message):
    with pytest.raises(lk.InputError, match=message):
        lk.steady_state(driven_qubit(0.1).model() if driven else lk.Model(SX, [LOWER]), **keywords)
