"""What QuTiP's users pass to `mesolve` every day, against QuTiP at a tight tolerance or a closed form."""

import copy
import pickle

import numpy as np
import pytest
import qutip
from scipy import interpolate

import lindkit as lk
from lindkit.equation.scan.probes import PROBES
from lindkit.qutip import mesolve

TIGHT = {"atol": 1e-13, "rtol": 1e-12, "method": "vern9", "nsteps": 10**7, "max_step": 0.01}
X, Z, s, P = qutip.sigmax(), qutip.sigmaz(), qutip.destroy(2), qutip.num(2)
GROUND, EXCITED = qutip.basis(2, 0), qutip.basis(2, 1)
TIMES = np.linspace(0, 2, 11)
ROUGH = np.random.default_rng(0).normal(size=11)
pytestmark = pytest.mark.filterwarnings("ignore:.*(cython|Cython|filelock).*")


def assert_as_qutip(*arguments, tol=2e-8, **keywords):
    ours, theirs = mesolve(*arguments, **keywords), qutip.mesolve(*arguments, options=TIGHT, **keywords)
    assert ours.times == pytest.approx(theirs.times)
    for mine, its in zip([*ours.states, ours.final_state], [*theirs.states, theirs.final_state], strict=True):
        assert (mine - its).norm() <= tol and mine.isherm == its.isherm
    return ours


@pytest.mark.parametrize(
    "spline",
    [
        interpolate.CubicSpline(TIMES, ROUGH),
        interpolate.PchipInterpolator(TIMES, ROUGH),
        interpolate.Akima1DInterpolator(TIMES[2:-2], ROUGH[2:-2]),  # the run goes beyond it
        interpolate.PPoly(ROUGH[None, :-1], TIMES),
        interpolate.PPoly(np.array([ROUGH[1:], ROUGH[:-1]]), TIMES),
        interpolate.make_interp_spline(TIMES, ROUGH, k=2),
    ],
)
def test_splines(spline):
    assert_as_qutip([Z, [X, spline]], GROUND, TIMES, [s])


def test_interp1d():
    H = [[X, interpolate.interp1d(TIMES + 1, ROUGH)]]
    area = np.sum(ROUGH[1:] + ROUGH[:-1]) / 10
    assert mesolve(H, GROUND, [1, 3], e_ops=P).expect[0][-1] == pytest.approx(np.sin(area) ** 2, abs=1e-8)


def test_combined_coefficients_are_called_on_many_times_at_once():
    calls = []
    f = qutip.coefficient(lambda t, w: calls.append(t) or np.exp(1j * w * t), args={"w": 2})
    V = qutip.QobjEvo([s, f * qutip.coefficient("sin(t)") + qutip.coefficient(ROUGH, tlist=TIMES)])
    mesolve(Z + V + V.dag(), GROUND, TIMES)
    assert len(calls) < 100
    assert_as_qutip(Z + V + V.dag(), GROUND, TIMES)


def test_max_step_finds_a_short_pulse():
    H = [[X / 2, lambda t: np.pi / 10 if 5006 <= t < 5016 else 0]]
    result = mesolve(H, GROUND, [0, 1e5], [0 * s], e_ops=P, options={"max_step": 10})
    assert result.expect[0][-1] == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("decays", [False, True])
def test_limited_excitations(decays):
    a, b = qutip.enr_destroy([3, 3], 2)
    H, psi = a.dag() * b + b.dag() * a, qutip.enr_fock([3, 3], 2, [2, 0])
    exact = assert_as_qutip(H, psi, TIMES, [a] * decays).final_state
    native = lk.forward(lk.Model(H, [a] * decays), psi, TIMES).final
    assert native.dense() == pytest.approx((exact if decays else exact.proj()).full(), abs=1e-6)


@pytest.mark.parametrize(("levels", "decays"), [(2, False), (2, True), (500, True)])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda result: pickle.loads(pickle.dumps(result))])
def test_results_can_be_copied(clone, levels, decays):
    a = qutip.destroy(levels)
    result = mesolve([[a.dag() * a, lambda t: t]], qutip.basis(levels, 1), TIMES, [a] * decays)
    assert len(pickle.dumps(result)) < 1e6
    twin = clone(result)
    assert twin.final_state == twin.states[-1] == result.states[-1]
    assert qutip.expect(a.dag() * a, twin.states[5]) == pytest.approx(np.exp(-decays), abs=1e-7)


@pytest.mark.parametrize("c_ops", [[], [s]])
@pytest.mark.parametrize("zero", [0 * GROUND, 0 * P])
def test_zero_stays_zero(zero, c_ops):
    result = mesolve(X, zero, TIMES, c_ops, e_ops=[Z], options={"store_states": True})
    assert result.states == [0 * P if c_ops else zero] * 11 and result.expect[0].tolist() == [0] * 11


@pytest.mark.parametrize("state", [GROUND, GROUND.proj(), s])
def test_descending_times(state):
    H, times = [Z + 3, [X, lambda t: np.sin(t)]], TIMES[::-1]
    U = qutip.propagator(H, TIMES, options=TIGHT)[::-1]
    steps = [each * U[0].dag() for each in U]
    exact = [each * state if state.isket else each * state * each.dag() for each in steps]
    e_ops = [X, lambda t, rho: t * qutip.expect(Z, rho)]
    result = mesolve(H, state, times, e_ops=e_ops, options={"store_states": True})
    assert max((a - b).norm() for a, b in zip(result.states, exact, strict=True)) <= 1e-8
    assert (result.final_state - exact[-1]).norm() <= 1e-8 and result.times == times.tolist()
    assert result.expect[0] == pytest.approx(qutip.expect(X, exact), abs=1e-8)
    assert result.expect[1] == pytest.approx(times * qutip.expect(Z, exact), abs=2e-8)


@pytest.mark.parametrize(("start", "onset"), [(0, 1), (1, 1), (0, 0)])
def test_singular_amplitude(start, onset):
    c_ops = [[s, lambda t: (4 * (t - onset)) ** -0.25 if t >= onset else 0]]
    result = mesolve(Z, EXCITED, [start, onset + 3], c_ops, e_ops=P)
    assert result.expect[0][-1] == pytest.approx(np.exp(-(3**0.5)), abs=1e-8)


def test_single_precision_coefficient():
    result = mesolve(
        [[X, lambda t: np.float32(np.cos(t))]], GROUND, [0, 9], e_ops=P, options={"max_steps": 999}
    )
    assert result.expect[0][-1] == pytest.approx(np.sin(np.sin(9)) ** 2, abs=1e-6)


def test_warnings_are_about_what_the_user_asked_for():
    arguments = (300 * X, GROUND, [0, 100], [0 * s])
    result = mesolve(*arguments, e_ops=P, options={"rtol": 1e-10})
    assert result.stats["error_estimate"] > 1e-12 and "warning" not in result.stats
    assert result.expect[0][-1] == pytest.approx(np.sin(3e4) ** 2, abs=1e-10)
    with pytest.warns(lk.AccuracyWarning, match="rtol = 1e-14 was not met"):
        mesolve(*arguments, options={"rtol": 1e-14})


@pytest.mark.long
def test_a_hamiltonian_that_calls_expm_is_called_once_for_each_time():
    a, b, times = qutip.destroy(12) & qutip.qeye(2), qutip.qeye(12) & s, []

    def H(t):
        times.append(t)
        V = b.dag() * (0.3j * (a * np.exp(-1j * t) + a.dag() * np.exp(1j * t))).expm() * np.exp(1j * t)
        return V + V.dag()

    psi = qutip.basis([12, 2], [2, 0])
    ours = mesolve(H, psi, [0, 3]).final_state
    assert len(times) < 1.2 * PROBES and len(times) <= len(set(times)) + 1
    assert (ours - qutip.mesolve(H, psi, [0, 3], options=TIGHT | {"max_step": 0}).final_state).norm() <= 1e-8


@pytest.mark.long
def test_a_jump_between_eigenvectors_whose_signs_flip():
    A, B = (qutip.rand_herm(8, density=1, seed=seed).full() for seed in (1, 2))
    times = []

    def jump(t):
        times.append(t)
        vectors = np.linalg.eigh(A + t / 3 * B)[1]
        return qutip.Qobj((-1) ** int(1e4 * t) * np.outer(vectors[:, 0], vectors[:, 1].conj()))

    H, psi = [qutip.Qobj(A), [qutip.Qobj(B), lambda t: t / 3]], qutip.basis(8, 0)
    ours = mesolve(H, psi, [0, 3], [jump]).final_state
    assert len(times) < 1.5 * PROBES
    assert (
        ours - qutip.mesolve(H, psi, [0, 3], [jump], options=TIGHT | {"max_step": 0}).final_state
    ).norm() <= 1e-8
