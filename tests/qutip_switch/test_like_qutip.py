"""What a script sees beside the numbers: types, keys, containers, and whose objects are whose."""

import functools
import operator
import pickle

import numpy as np
import pytest
import qutip

import lindkit.qutip as qt
from lindkit.qutip.results import LazyStates

TIMES = [0, 0.1, 0.2]


def cavity(levels=4):
    a = qutip.destroy(levels)
    return a, a.dag() * a + 0.3 * (a + a.dag()), qutip.basis(levels, 1)


a, H, PSI = cavity()


def spoil(state):
    state.data.as_ndarray()[:] = 7


@pytest.mark.parametrize("levels", [4, 80, 120])
@pytest.mark.parametrize("is_open", [True, False])
def test_states_that_a_solver_takes_and_gives_are_the_scripts_own(levels, is_open):
    def walk(module, touch):
        a, H, psi = cavity(levels)
        solver = module.MESolver(H, [a]) if is_open else module.SESolver(H)
        start, found = psi.to("dense").copy(), []
        solver.start(start, 0)
        touch(start)
        for t in (0, 0.1, 0.2, 0.2, 0.3):
            state = solver.step(t, copy=True)
            found.append(state.copy())
            touch(state)
            solver.options["rtol"] = 1e-7 * (1 + t)
        for e_ops in (None, [a]):
            start = psi.to("dense").copy()
            for state in (*solver.run(start, TIMES, e_ops=e_ops).states, start):
                touch(state)
            found.append(solver.step(0.3))
        return found

    for found, expected in zip(walk(qt, spoil), walk(qutip, lambda _: None), strict=True):
        assert (found - expected).norm("max") <= 1e-5


@pytest.mark.parametrize("stepper", ["auto", "kraus4"])
def test_a_function_in_e_ops_cannot_spoil_the_run(stepper):
    expected = qutip.mesolve(H, PSI, TIMES, [a]).states
    options = {"store_states": True, "stepper": stepper, "tol": 1e-6}
    found = qt.mesolve(H, PSI, TIMES, [a], e_ops=[lambda t, rho: spoil(rho)], options=options).states
    assert max((x - y).norm() for x, y in zip(found, expected, strict=True)) <= 1e-5


@pytest.mark.parametrize("levels", [20, 80, 200])
def test_parity_is_real(levels):
    a, H, psi = cavity(levels)
    parity = (1j * np.pi * a.dag() * a).expm()
    e_ops = [parity, qutip.QobjEvo([parity, lambda t: t])]
    lopsided = psi.proj() + 4e-13j * qutip.fock_dm(levels, 0)
    for call in (
        lambda q: q.mesolve(H, psi, TIMES, [a], e_ops=e_ops),
        lambda q: q.mesolve(H, lopsided, TIMES, [a], e_ops=[parity]),
        lambda q: q.sesolve(H, psi, TIMES, e_ops=e_ops),
    ):
        for found, expected in zip(call(qt).expect, call(qutip).expect, strict=True):
            assert found.dtype == float and found == pytest.approx(expected, abs=1e-5)


def test_operator_in_small_units_keeps_its_imaginary_part():
    small = qutip.Qobj(1e-20 * a.full())
    found, plain = qt.mesolve(H, qutip.coherent(4, 0.5j), TIMES, [a], e_ops=[small, a]).expect
    assert 1e20 * found == pytest.approx(plain)


@pytest.mark.parametrize("options", [None, {"method": "vern7", "rtol": 1e-7}])
@pytest.mark.parametrize(
    "call",
    [
        lambda q, options: q.mesolve(H, PSI, TIMES, [a], options=options),
        lambda q, options: q.mesolve(H, PSI, TIMES, options=options),
        lambda q, options: q.mesolve(H, qutip.to_super(qutip.qeye(4)), TIMES, [a], options=options),
        lambda q, options: q.sesolve(H, qutip.qeye(4), TIMES, options=options),
        lambda q, options: q.MESolver(H, [a], options=options).run(PSI, TIMES),
        lambda q, options: q.MESolver(H, [a], options=options),
        lambda q, options: q.SESolver(H, options=options),
    ],
)
def test_options_and_the_keys_of_stats(call, options):
    found, expected = call(qt, options), call(qutip, options)
    assert dict(found.options) == dict(expected.options)
    assert found.stats.keys() >= expected.stats.keys()


def test_options_go_to_qutips_solvers_unless_they_hold_lindkits_own():
    solver = qt.MESolver(H, [a], options={"atol": 1e-9})
    for change in ({}, {"tol": 1e-5}, {"tol": None}, {"method": "bdf"}):
        for name, value in change.items():
            solver.options[name] = value
        for options in (solver.options, solver.options.copy(), pickle.loads(pickle.dumps(solver)).options):
            assert options["tol"] == change.get("tol")
            if options["tol"]:
                assert qt.mesolve(H, PSI, TIMES, [a], options={**options}).lindkit.settings["tol"] == 1e-5
            else:
                assert qutip.MESolver(H, [a], options=options).options == options


@pytest.mark.parametrize("container", [lambda c: dict(enumerate(c)).values(), iter, tuple, np.array])
@pytest.mark.parametrize(
    "call",
    [
        lambda q, H, c_ops: q.mesolve(H, PSI, TIMES, c_ops).final_state.full(),
        lambda q, H, c_ops: q.MESolver(H, c_ops).run(PSI, TIMES).final_state.full(),
        lambda q, H, c_ops: q.propagator(H, 0.2, c_ops).full(),
        lambda q, H, c_ops: q.steadystate(H, c_ops).full(),
        lambda q, H, c_ops: q.spectrum(H, [0.5, 1], c_ops, a.dag(), a),
        lambda q, H, c_ops: q.correlation_2op_1t(H, PSI, TIMES, c_ops, a.dag(), a),
    ],
)
@pytest.mark.filterwarnings("ignore::lindkit.qutip.FallbackWarning")
def test_c_ops_in_any_iterable(container, call):
    c_ops = [a, 0.5 * a.dag()]
    for each in (H, H - 0.01j * a.dag() * a):  # the last goes to QuTiP
        assert call(qt, each, container(c_ops)) == pytest.approx(call(qt, each, c_ops), abs=1e-9)


def test_liouvillian_and_c_ops_go_to_qutip_together():
    negative, c_ops = -1e-3 * qutip.lindblad_dissipator(a * a), [a, 0.5 * a.dag()]
    with pytest.warns(qt.FallbackWarning):
        found = qt.steadystate(qutip.liouvillian(H) + negative, iter(c_ops))
    assert (found - qutip.steadystate(qutip.liouvillian(H, c_ops) + negative)).norm() <= 1e-10


@pytest.mark.parametrize(
    "function",
    [
        lambda t, state: (t, 1),
        lambda t, state: [t, "text"],
        lambda t, state: 1 if t else 0.5j,
        lambda t, state: {"t": t} if t else None,
        lambda t, state: np.arange(round(10 * t)),
        lambda t, state: qutip.qeye(2) * t,
    ],
)
@pytest.mark.parametrize(("times", "c_ops"), [(TIMES, [a]), (TIMES[::-1], []), (TIMES, [[a, lambda t: t]])])
def test_values_of_a_function_stay_as_they_are(function, times, c_ops):
    found = qt.mesolve(H, PSI, times, c_ops, e_ops=function).e_data[0]
    assert list(map(repr, found)) == [repr(function(float(t), None)) for t in times]


STATES = [qutip.fock_dm(3, k) for k in (0, 2, 1, 2)]


@pytest.mark.parametrize(
    "use",
    [
        lambda s: (STATES[2] in s, PSI in s, s.count(STATES[1]), s.index(STATES[1]), s.index(STATES[1], 2)),
        lambda s: s.index(STATES[0], 1),
        lambda s: (s == STATES, STATES == s, s != STATES, s == STATES[::-1], s == tuple(STATES), s == s[:3]),  # noqa: SIM300
        lambda s: (s < STATES, s <= STATES, s > STATES[:2], s >= STATES * 2),
        lambda s: [list(each) for each in (s * 2, 2 * s, s + s, s + STATES, STATES + s, s[::-2], s.copy())],
        lambda s: s + tuple(STATES),
        lambda s: (list(reversed(s)), s.pop(), s.pop(0), s.remove(STATES[2]), s.reverse()),
        lambda s: (s.append(None), s.insert(0, "first"), s.extend(s[1:3]), s.extend(s)),
        lambda s: (len(operator.imul(s, 2)), len(operator.iadd(s, [1])), operator.delitem(s, slice(2))),
        lambda s: operator.setitem(s, slice(1, 3), s[:1]),
        lambda s: s.sort(key=lambda state: state[1, 1].real, reverse=True),
        lambda s: (sum(s), list(pickle.loads(pickle.dumps(s))), list(np.array(s)), s.clear()),
    ],
)
def test_lazy_states_do_what_a_list_does(use):
    def outcome(states):
        try:
            return use(states), list(states)
        except (TypeError, ValueError) as error:
            return type(error)

    lazy = LazyStates(functools.partial(qutip.Qobj.copy, state) for state in STATES)
    assert outcome(lazy) == outcome(list(STATES))


@pytest.mark.parametrize("scope", ["creation", "full"])
def test_default_dtype(scope):
    def types(q):
        with qutip.CoreOptions(default_dtype="csr", default_dtype_scope=scope):
            solver = q.MESolver(H, [a])
            solver.start(PSI, 0)
            result = q.mesolve(H, PSI, TIMES, [a])
            states = [*result.states, *q.sesolve(H, PSI, TIMES).states, solver.step(0.1)]
            states += [q.propagator(H, 0.1), *q.propagator(H, TIMES, [a]), q.steadystate(H, [a])]
        return [state.dtype for state in (*states, result.final_state)]

    assert types(qt) == types(qutip)
