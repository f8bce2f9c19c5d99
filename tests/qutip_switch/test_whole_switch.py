"""Each switched function beside QuTiP's own at tight tolerances, at every output."""

import importlib
import pickle
import subprocess
import sys

import numpy as np
import pytest
import qutip

import lindkit as lk
import lindkit.qutip as qt

TIGHT = {"atol": 1e-13, "rtol": 1e-12, "method": "vern9", "nsteps": 10**7, "max_step": 0.02}
a, s = qutip.destroy(3) & qutip.qeye(2), qutip.qeye(3) & qutip.destroy(2)
n, x = a.dag() * a, a + a.dag()
H0, C_OPS = n + 0.7 * (a.dag() * s + s.dag() * a) + 0.3j * (a - a.dag()) + 2, [0.6 * a, 0.3 * s]
DRIVEN = qutip.QobjEvo([H0, [x, lambda t, A: A * np.cos(2 * t)]], args={"A": 0.5})
PSI = (qutip.basis([3, 2], [0, 1]) + 1j * qutip.basis([3, 2], [1, 0])).unit()
TIMES = np.linspace(0.5, 2, 6)
D, L0 = qutip.lindblad_dissipator, qutip.liouvillian(H0, C_OPS)
pytestmark = pytest.mark.filterwarnings("error::lindkit.qutip.FallbackWarning")


def assert_same(ours, theirs, tol=2e-8):
    if isinstance(theirs, qutip.Qobj):
        assert (ours.type, ours.dims, ours.superrep) == (theirs.type, theirs.dims, theirs.superrep)
        assert np.linalg.norm(ours.full() - theirs.full()) <= tol
    elif isinstance(theirs, np.ndarray):
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        assert np.abs(ours - theirs).max() <= tol
    elif isinstance(theirs, qutip.Result):
        assert isinstance(ours, qutip.Result) and ours.times == pytest.approx(theirs.times)
        assert_same([*ours.states, ours.final_state], [*theirs.states, theirs.final_state], tol)
    else:
        for mine, its in zip(ours, theirs, strict=True):
            assert_same(mine, its, tol)


def assert_as_qutip(name, *arguments, **keywords):
    ours = getattr(qt, name)(*arguments, **keywords)
    assert_same(ours, getattr(qutip, name)(*arguments, options=TIGHT, **keywords))


def test_every_name_is_offered():
    starred = {}
    exec("from lindkit.qutip import *", starred)
    public = {name for name in dir(qutip) if not name.startswith("_")}
    assert public <= set(dir(qt)) and set(qt.__all__) <= set(starred)
    own = {name for name in public if getattr(qt, name) is not getattr(qutip, name)}
    family = {
        name for name in public if name.startswith(("correlation_2", "correlation_3", "coherence_function_"))
    }
    assert (
        own
        == {"mesolve", "sesolve", "MESolver", "SESolver", "steadystate", "spectrum", "propagator"} | family
    )
    assert qt.__version__ == qutip.__version__ and not hasattr(qt, "no_such_name")


@pytest.mark.parametrize("name", ["wigner", "solver.heom", "solver.mcsolve", "piqs.piqs", "legacy.rcsolve"])
def test_submodules_import_and_hide_no_function(name):
    assert importlib.import_module(f"lindkit.qutip.{name}") is importlib.import_module(f"qutip.{name}")
    assert callable(qt.wigner) and callable(qutip.solver.mcsolve)


@pytest.mark.long
def test_the_other_functions_load_when_used():
    code = "import sys, lindkit.qutip; sys.exit('lindkit.stationary' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def turning(t):
    return np.exp(2j * t)


LIOUVILLIANS = {
    "constant": (L0, []),
    "beside c_ops": (qutip.liouvillian(H0), C_OPS),
    "cross terms alone": (H0, [a, s, 0.5 * (D(a, s) + D(s, a))]),
    "driven": (qutip.liouvillian(DRIVEN, C_OPS), []),
    "rotating": (
        qutip.liouvillian(qutip.QobjEvo([[a, turning], [a.dag(), lambda t: turning(-t)]]), C_OPS),
        [],
    ),
    "rate": (H0, [[D(a), lambda t: t], s]),
    "rate that is positive only in sum": (H0, [a, [D(a), lambda t: np.sin(5 * t)]]),
    "amplitude": (qutip.liouvillian(H0, [qutip.QobjEvo([a + 0.3, lambda t: np.cos(t)])]), []),
    "turning jump": (qutip.liouvillian(H0, [qutip.QobjEvo([a, [s, turning]])]), []),
    "sampled": ([L0, [D(n), TIMES**2]], []),
    "function": (lambda t: L0 * (1 + t), []),
}


@pytest.mark.parametrize("name", [*list(LIOUVILLIANS)[:-1], pytest.param("function", marks=pytest.mark.long)])
def test_liouvillians(name):
    H, c_ops = LIOUVILLIANS[name]
    assert_as_qutip("mesolve", H, PSI, TIMES, c_ops)


@pytest.mark.parametrize(("H", "c_ops"), [(H0, []), (DRIVEN, []), (DRIVEN, C_OPS), (L0, [])])
@pytest.mark.parametrize(
    "state",
    [
        qutip.operator_to_vector(PSI.proj()),
        qutip.operator_to_vector(a * PSI.proj()),
        qutip.sprepost(a, s) / 3,
    ],
    ids=["operator-ket", "coherence", "superoperator"],
)
def test_stacked_states(H, c_ops, state):
    assert_as_qutip("mesolve", H, state, TIMES, c_ops)


@pytest.mark.parametrize("H", [H0, DRIVEN])
@pytest.mark.parametrize("state", [PSI, a + s, PSI.proj()], ids=["ket", "operator", "projector"])
def test_sesolve(H, state):
    assert_as_qutip("sesolve", H, state, TIMES)
    ours, theirs = (
        qt.sesolve(H, state, TIMES, e_ops=[s]),
        qutip.sesolve(H, state, TIMES, e_ops=[s], options=TIGHT),
    )
    assert ours.expect[0] == pytest.approx(theirs.expect[0], abs=2e-8) and ours.final_state is None


@pytest.mark.parametrize("t", [1.5, TIMES])
@pytest.mark.parametrize(("H", "c_ops"), [(H0, None), (DRIVEN, []), (H0, C_OPS), (DRIVEN, a), (L0, None)])
def test_propagator(H, c_ops, t):
    assert_as_qutip("propagator", H, t, c_ops)


def test_propagator_of_a_qubit():
    assert_as_qutip(
        "propagator", qutip.sigmay() + qutip.num(2), 1.5, [qutip.destroy(2) + 0.3j * qutip.num(2)]
    )


def test_propagator_backward_and_in_pieces():
    forward = qutip.propagator(DRIVEN, TIMES, options=TIGHT)
    assert_same(qt.propagator(DRIVEN, TIMES[::-1]), [U * forward[-1].dag() for U in forward[::-1]])
    assert_same(qt.propagator(H0, -1), (1j * H0).expm())
    assert_as_qutip("propagator", lambda t: H0 if t < 1 else x, TIMES, C_OPS, piecewise_t=[1])


STEPS = [
    (0.6, None),
    (0.7, None),
    (0.8, None),
    (0.9, {"A": 2.0}),
    (1.0, {"A": -1.0}),
    (1.05, None),
    (4, None),
]


@pytest.mark.parametrize(
    ("kind", "system", "state"),
    [
        ("SESolver", [H0], PSI),
        ("SESolver", [DRIVEN], PSI),
        ("SESolver", [DRIVEN], a + s),
        ("MESolver", [H0], PSI),
        ("MESolver", [L0], qutip.operator_to_vector(a * PSI.proj())),
        ("MESolver", [DRIVEN, C_OPS], PSI),
        ("MESolver", [DRIVEN, qutip.QobjEvo([a, lambda t, A: A * t], args={"A": 1})], a * PSI.proj()),
        ("MESolver", [qutip.liouvillian(DRIVEN, C_OPS)], PSI),
        ("MESolver", [DRIVEN, C_OPS], qutip.spre(s) / 3),
    ],
)
def test_solvers_step_and_run(kind, system, state):
    found = []
    for module, options in ((qt, {}), (qutip, TIGHT)):
        solver = getattr(module, kind)(*[each.copy() for each in system], options=options)
        solver.start(state, 0.5)
        steps = [solver.step(t, args=args) for t, args in STEPS]
        found.append(
            [*steps, solver.run(state, TIMES), solver.run(state, TIMES, args={"A": 0.1}), solver.step(2.5)]
        )
    assert_same(*found)


@pytest.mark.parametrize("every", [1, 7, 100])
@pytest.mark.parametrize("H", [H0, DRIVEN])
def test_many_even_steps(H, every):
    found = []
    for module, options in ((qt, {}), (qutip, TIGHT)):
        solver = module.MESolver(H.copy(), C_OPS, options=options)
        solver.start(PSI, 0)
        times = [*np.linspace(0, 3, 41), 3, 3.01]
        found.append([solver.step(t, args=None if k % every else {"A": t}) for k, t in enumerate(times)])
    assert_same(*found)


def test_steps_see_a_function_that_the_script_changes():
    held, area = [1.0], 0.0
    solver = qt.SESolver(qutip.QobjEvo([qutip.sigmax(), lambda t: held[0]]))
    solver.start(qutip.basis(2, 0), 0)
    for k in range(1, 12):
        held[0] = 1.0 + k // 4
        area += 0.1 * held[0]
        assert solver.step(0.1 * k)[0, 0] == pytest.approx(np.cos(area), abs=1e-9)


@pytest.mark.parametrize("args", [None, {"A": 1.0}])
def test_steps_see_a_short_pulse_and_need_nothing_beyond_their_end(args):
    def pulse(t, A):
        if t > 10:
            raise IndexError
        return A * 25 * np.pi * (5.41 <= t < 5.43)

    solver = qt.SESolver(qutip.QobjEvo([qutip.sigmax(), pulse], args={"A": 1.0}))
    solver.start(qutip.basis(2, 0), 0)
    assert [abs(solver.step(t, args=args)[1, 0]) for t in range(1, 11)] == pytest.approx(
        [0] * 5 + [1] * 5, abs=1e-7
    )


def test_a_solver_pickles_between_steps():
    solver = qt.MESolver(H0, C_OPS, options={"tol": 1e-9})
    solver.start(PSI, 0)
    solver.step(1)
    assert_same(pickle.loads(pickle.dumps(solver)).step(2), (2 * L0).expm()(PSI.proj()))


@pytest.mark.parametrize(("H", "state"), [(H0, None), (L0, None), (H0, PSI), (DRIVEN, PSI.proj())])
@pytest.mark.parametrize("delays", [TIMES - TIMES[0], TIMES], ids=["from zero", "from later"])
def test_correlations(H, state, delays):
    c_ops, times = [] if H.issuper else C_OPS, TIMES[:3]
    for reverse in (False, True):
        assert_as_qutip("correlation_2op_1t", H, state, delays, c_ops, a.dag(), s + x, reverse=reverse)
    assert_as_qutip("correlation_2op_2t", H, state, times, delays, c_ops, a.dag(), s, max_t_plus_tau=2.05)
    assert_as_qutip("correlation_3op_1t", H, state, delays, c_ops, a.dag(), qutip.QobjEvo([s, turning]), x)
    assert_as_qutip("correlation_3op_2t", H, state, times, delays, c_ops, a.dag(), s, x)
    for name in ("coherence_function_g1", "coherence_function_g2"):
        assert_as_qutip(name, H, state, delays, c_ops, a + 1)


@pytest.mark.parametrize("module", [qt, qutip])
def test_correlation_of_a_solver(module):
    theirs = qutip.correlation_3op(qutip.MESolver(H0, C_OPS, options=TIGHT), PSI, TIMES, TIMES, None, s, x)
    assert_same(qt.correlation_3op(module.MESolver(H0, C_OPS), PSI, TIMES, TIMES, None, s, x), theirs)


@pytest.mark.parametrize(("H", "c_ops"), [(H0, C_OPS), (L0, [])])
def test_steady_state_and_spectrum(H, c_ops):
    assert_same(qt.steadystate(H, c_ops), qutip.steadystate(H, c_ops), 1e-10)
    arguments = H, np.linspace(-3, 3, 12), c_ops, a.dag(), a + s
    assert_same(qt.spectrum(*arguments), qutip.spectrum(*arguments, solver="solve"))


def test_a_steady_state_that_is_not_unique_says_so():
    Z = qutip.sigmaz()
    with pytest.warns(lk.AccuracyWarning, match="not unique"):
        assert_same(qt.steadystate(Z, [Z]), qutip.qeye(2) / 2)
    assert_same(qt.steadystate(Z, [Z], rho=qutip.fock_dm(2, 1)), qutip.fock_dm(2, 1))


LEAKY, NEGATIVE = H0 - 0.1j * n, L0 - 0.1 * D(n)
FEEDBACK = qutip.QobjEvo([H0, [x, lambda t, e: e.real]], args={"e": qutip.MESolver.ExpectFeedback(n)})


def stepped(solver):
    solver.start(PSI, 0)
    return [solver.step(t) for t in TIMES]


@pytest.mark.parametrize(
    ("reason", "call"),
    [
        ("Hermitian", lambda q: q.sesolve(LEAKY, PSI, TIMES)),
        ("Hermitian", lambda q: q.mesolve(lambda t: H0 + t * a, PSI, TIMES, [a])),
        ("Hermitian", lambda q: q.propagator(LEAKY, TIMES)),
        ("Hermitian", lambda q: stepped(q.SESolver(LEAKY))),
        ("Hermitian", lambda q: q.correlation_2op_2t(LEAKY, PSI, TIMES, TIMES, C_OPS, x, x)),
        ("feedback", lambda q: q.mesolve(FEEDBACK, PSI, TIMES, C_OPS)),
        ("feedback", lambda q: q.MESolver(FEEDBACK, C_OPS).run(PSI, TIMES)),
        ("feedback", lambda q: stepped(q.MESolver(FEEDBACK, C_OPS))),
        ("negative", lambda q: q.steadystate(NEGATIVE)),
        ("negative", lambda q: q.spectrum(NEGATIVE, TIMES, [], x, x)),
        ("negative", lambda q: q.coherence_function_g2(NEGATIVE, None, TIMES, [], a)),
        ("negative", lambda q: q.mesolve(H0, PSI, TIMES, [[D(a), lambda t: 1.7 - t]])),
        ("negative", lambda q: q.mesolve(H0, PSI, TIMES, [a, s, [D(a, s) + D(s, a), lambda t: t]])),
        ("trace", lambda q: q.mesolve([L0, [qutip.sprepost(a, a.dag()), lambda t: t > 1]], PSI, TIMES)),
        ("descend", lambda q: q.mesolve(H0, PSI, TIMES[::-1], C_OPS)),
    ],
)
def test_what_is_not_a_lindblad_equation_goes_to_qutip_with_one_warning(reason, call):
    with pytest.warns(qt.FallbackWarning, match=reason) as caught:
        ours = call(qt)
    assert [each.filename for each in caught] == [__file__]
    assert_same(ours, call(qutip), 1e-12)


@pytest.mark.parametrize(
    ("error", "call"),
    [
        (TypeError, lambda q: q.mesolve(H0, qutip.basis(6), TIMES, C_OPS)),
        (TypeError, lambda q: q.mesolve("H", PSI, TIMES)),
        (TypeError, lambda q: q.sesolve(H0, PSI.dag(), TIMES)),
        (KeyError, lambda q: q.sesolve(H0, PSI, TIMES, options={"store_state": True})),
        (ValueError, lambda q: q.sesolve(L0, PSI, TIMES)),
        (TypeError, lambda q: q.steadystate(H0)),
        (ValueError, lambda q: q.spectrum(H0, TIMES, C_OPS, x, x, solver="none")),
    ],
)
def test_bad_input_raises_what_either_script_catches(error, call):
    with pytest.raises(error):
        call(qutip)
    with pytest.raises(error) as caught:
        call(qt)
    assert isinstance(caught.value, lk.InputError)
