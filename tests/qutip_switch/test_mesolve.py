"""`lindkit.qutip.mesolve` beside QuTiP's own at tight tolerances."""

import tracemalloc

import numpy as np
import pytest
import qutip
import scipy.interpolate

import lindkit as lk
from lindkit.qutip import mesolve

TIGHT = {"atol": 1e-13, "rtol": 1e-12, "method": "vern9", "nsteps": 10**7, "max_step": 0.01}
a, s = qutip.destroy(4) & qutip.qeye(2), qutip.qeye(4) & qutip.destroy(2)
H0, V = 3 * a.dag() * a + 0.7 * (a.dag() * s + s.dag() * a) + 11, a + a.dag()
PSI = (qutip.basis([4, 2], [0, 1]) + 1j * qutip.basis([4, 2], [1, 0])).unit()
TIMES = np.linspace(0, 2, 21)
ROUGH = np.random.default_rng(0).normal(size=21)
HAMILTONIANS = {
    "constant": H0,
    "function": [H0, [V, lambda t, w: np.cos(w * t)]],
    "string": [H0, [a, "exp(1j*w*t)"], [a.dag(), "exp(-1j*w*t)"]],
    "array": [H0, [V, ROUGH]],
    "steps": qutip.QobjEvo([H0, [V, ROUGH]], tlist=TIMES, order=0),
    "lines": qutip.QobjEvo([H0, [V, ROUGH]], tlist=TIMES, order=1),
    "operator function": lambda t, w: (
        (-1j * t * s.dag() * s).expm() * H0 * (1j * t * s.dag() * s).expm() + w * t * V
    ),
    "phase alone": [[qutip.qeye([4, 2]), lambda t: 9 * np.sin(5 * t)]],
}
COLLAPSES = {
    "none": [],
    "one": 0.5 * a,
    "amplitude": [[a, "0.3*w*t"], 0.2 * s],
    "sum": [[[a, "cos(t)"], [s, lambda t: 1j * t]]],
    "operator function": [lambda t: a + np.exp(2j * t) * s / 2],
}
CASES = [(H, c) for H in HAMILTONIANS for c in ("none", "one")] + [
    ("function", c) for c in list(COLLAPSES)[2:]
]
pytestmark = pytest.mark.filterwarnings("ignore:.*(cython|Cython|filelock).*")


def both(*arguments, options=None, **keywords):
    options = options or {}
    return mesolve(*arguments, options=options, **keywords), qutip.mesolve(
        *arguments, options=TIGHT | options, **keywords
    )


def assert_same_states(ours, theirs, tol=1e-8):
    assert len(ours) == len(theirs)
    for mine, its in zip(ours, theirs, strict=True):
        assert (mine.type, mine.dims) == (its.type, its.dims)
        assert np.linalg.norm(mine.full() - its.full()) <= tol


@pytest.mark.parametrize(
    ("H", "c_ops"),
    [pytest.param(*case, marks=[pytest.mark.long] * ("operator function" in case)) for case in CASES],
)
def test_states_match_with_their_phase(H, c_ops):
    ours, theirs = both(HAMILTONIANS[H], PSI, TIMES, COLLAPSES[c_ops], args={"w": 2.0})
    assert_same_states(ours.states, theirs.states)
    assert_same_states([ours.final_state], [theirs.final_state])
    assert ours.times == pytest.approx(theirs.times) and ours.expect == []


@pytest.mark.parametrize("c_ops", ["none", "one"])
@pytest.mark.parametrize(
    "state", [PSI, 2 * PSI, PSI.proj(), a * PSI.proj()], ids=["ket", "long ket", "dm", "coherence"]
)
def test_every_kind_of_e_op(state, c_ops):
    e_ops = {
        "n": a.dag() * a,
        "a": a,
        7: qutip.QobjEvo([V, lambda t: np.sin(t)]),
        "f": lambda t, rho: t * qutip.expect(s, rho),
        "reduced": lambda t, rho: rho.ptrace(1),
    }
    ours, theirs = both(H0, state, TIMES, COLLAPSES[c_ops], e_ops=e_ops)
    assert list(ours.e_data) == list(e_ops) and ours.states == [] and ours.final_state is None
    for mine, its in zip(ours.expect[:4], theirs.expect[:4], strict=True):
        assert mine == pytest.approx(its, abs=1e-7)
    assert [x.dtype for x in ours.expect[:2]] == [x.dtype for x in theirs.expect[:2]]
    assert_same_states(ours.e_data["reduced"], theirs.e_data["reduced"], 1e-7)


def test_sampled_amplitude_is_its_spline():
    """Against that spline as a function: from an array, QuTiP fits a second spline to the squares."""
    spline = scipy.interpolate.CubicSpline(TIMES, ROUGH)
    exact = qutip.mesolve(H0, PSI, TIMES, [[a, lambda t: float(spline(t))]], options=TIGHT)
    assert_same_states(mesolve(H0, PSI, TIMES, [[a, ROUGH]]).states, exact.states)


def test_options():
    options = {
        "store_final_state": True,
        "method": "bdf",
        "nsteps": 5,
        "max_step": 0.05,
        "compress": "rsvd",
        "tol": 1e-3,
    }
    result = mesolve(H0, PSI, [0, 2], [a], e_ops=V, options=options)
    assert isinstance(result, qutip.solver.Result) and "mesolve" in repr(result)
    assert result.states == [] and result.final_state.dims == H0.dims and len(result.expect) == 1
    assert (
        result.stats["compress"] == "rsvd"
        and result.stats["steps"] >= 40
        and result.stats["num_collapse"] == 1
    )
    assert len(mesolve(H0, PSI, TIMES, [a], e_ops=[V], options={"store_states": True}).states) == 21


@pytest.mark.parametrize("options", [{}, {"rtol": 1e-3, "atol": 1e-5}, {"rtol": 1e-9, "atol": 1e-11}])
@pytest.mark.parametrize("c_ops", ["none", "amplitude"])
def test_at_least_as_accurate_as_qutip(options, c_ops):
    arguments = (HAMILTONIANS["function"], PSI, TIMES, COLLAPSES[c_ops])
    exact = qutip.mesolve(*arguments, args={"w": 2.0}, options=TIGHT).final_state
    ours, theirs = (
        solve(*arguments, args={"w": 2.0}, options=options).final_state for solve in (mesolve, qutip.mesolve)
    )
    assert (ours - exact).norm() <= (theirs - exact).norm()


@pytest.mark.parametrize("levels", [2, pytest.param(60, marks=pytest.mark.long)])
def test_operator_function_with_a_short_pulse_in_a_new_direction(levels):
    Z, X = (
        qutip.num(levels) * (qutip.num(levels) - 1),
        qutip.projection(levels, 0, 1) + qutip.projection(levels, 1, 0),
    )
    result = mesolve(lambda t: Z + (5 * np.pi * X if 40 <= t < 40.1 else 0), qutip.basis(levels, 0), [0, 100])
    assert abs(result.final_state[1, 0]) == pytest.approx(1, abs=1e-7)


def test_large_states_stay_factored_until_read():
    b, times = qutip.destroy(2000), np.linspace(0, 1, 30)
    tracemalloc.start()
    result = mesolve(b.dag() * b, qutip.basis(2000, 2), times, [0.3 * b])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16 * 2000**2 and result.lindkit.final.rank == 3
    assert len(result.states) == 30 and result.states[-1].dims == b.dims
    assert qutip.expect(b.dag() * b, result.states[-2:]) == pytest.approx(2 * np.exp(-0.09 * times[-2:]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rho0": qutip.basis([2, 4], [0, 0])}, "dims"),
        ({"e_ops": [qutip.num(8)]}, "dims"),
        ({"options": {"store_state": True}}, "did you mean 'store_states'"),
        ({"options": {"rtol": "tight"}}, "rtol"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(lk.InputError, match=message):
        mesolve(**{"H": H0, "rho0": PSI, "tlist": TIMES, "c_ops": [a]} | changes)
