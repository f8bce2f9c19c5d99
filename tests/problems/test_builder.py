import numpy as np
import pytest

import lindkit as lk

JUMP = "[[jumps]]\noperator = 'destroy(c)'\n"


def test_parameters_in_any_order_follow_overrides(build):
    text = "[parameters]\nb = '2*a'\na = 1\nw = '[k*b for k in range(2)]'\nk = 'w[1]'"
    assert build(text, a="1/4").parameters == {"b": 0.5, "a": 0.25, "w": [0, 0.5], "k": 0.5}
    assert build(text, a=1j).parameters["b"] == 2j


def test_parameter_may_share_a_functions_name_or_be_greek(build):
    problem = build("[parameters]\nJz = 2\n'\u00b5' = 3\n[observables]\nx = 'Jz*\u03bc*Jz(q)'", "q = 2")
    assert problem.observables["x"].diagonal().tolist() == [3, -3]


def test_unknown_override(build):
    with pytest.raises(lk.InputError, match="no parameter 'gama' to set; did you mean 'gamma'"):
        build("[parameters]\ngamma = 1", gama=2)


def test_times_and_breakpoints(build):
    problem = build(
        JUMP + "rate = '0.5 < t < 9'\n[time]\nstart = -1\nstop = '4/2'\npoints = 4\nbreakpoints = ['1/4']"
    )
    assert problem.times.tolist() == [-1, 0, 1, 2]
    assert problem.breakpoints == [0.25, 0.5]


def test_solver_holds_only_what_is_given(build):
    assert build().solver == {}
    text = """[solver]
    expm = { name = "krylov", size = 20 }
    compress = "rsvd:extra=2"
    steps = "2**6"
    memory_limit = "1.5 GB"
    store_states = false"""
    assert build(text).solver == {
        "expm": {"name": "krylov", "size": 20},
        "compress": "rsvd:extra=2",
        "steps": 64,
        "memory_limit": 1_500_000_000,
        "store_states": False,
    }


def test_lists_of_observables_and_rates(build):
    text = """[[jumps]]
    operator = "[destroy(x) for x in s]"
    rate = [1, "4*t"]
    [state]
    initial = "ket(s=1)"
    [observables]
    n = "[num(x) for x in s]"
    both = "ket(s=1)"
    """
    p = build(text, "s = { levels = 2, count = 2 }")
    expect = lk.forward(p.model, p.initial, [0, 1], observables=p.observables, tol=1e-7).expect
    np.testing.assert_allclose(
        [expect[name][-1] for name in ("n[0]", "n[1]", "both")], np.exp([-1, -2, -3]), atol=1e-7
    )


def test_jump_that_is_a_sum(build):
    text = """[[jumps]]
    terms = [{ operator = "destroy(c)" }, { operator = "identity(c)", coefficient = "-t" }]
    [state]
    initial = "ket()"
    [observables]
    a = "destroy(c)"
    """
    p = build(text, "c = 20")
    result = lk.forward(p.model, p.initial, [0, 2], observables=p.observables)
    assert result.expect["a"][-1] == pytest.approx(2 / np.e, abs=1e-5)


def test_square_pulse_too_narrow_to_be_found_by_scanning(build):
    text = """[[hamiltonian]]
    operator = "sx(q)/2"
    coefficient = "1e4*pi if 40 <= t < 40.0001 else 0"
    [time]
    stop = 100
    points = 2
    """
    p = build(text, "q = 2")
    result = lk.forward(p.model, [1, 0], p.times, breakpoints=p.breakpoints)
    assert result.final.populations()[1] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[observable]", "test.toml: unknown key 'observable'; did you mean 'observables'"),
        (JUMP + JUMP + "rates = 1", r"jumps\[1\]: unknown key 'rates'; did you mean 'rate'"),
        (JUMP + "rate = -1", r"jumps\[0\].rate: a rate must be real and not negative; got -1"),
        (JUMP + "rate = [1, 2]", "as many operators as coefficients or rates"),
        (JUMP + "rate = { file = 'a', knd = 'hold' }", "did you mean 'kind'"),
        (
            JUMP + "rate = { file = 'a', kind = 'step' }",
            "kind must be 'hold', 'linear' or 'cubic'; got 'step'",
        ),
        (JUMP + "rate = 0,5", "line 3.*decimals with a point"),
        (JUMP + "rate = 2*pi", "line 3.*in quotes"),
        (JUMP + "rate = nan", "finite"),
        (JUMP + "rate = 2020-01-01", "needed a number or an expression"),
        ("[[jumps]]\nrate = 1", "either operator or terms"),
        ("[[hamiltonian]]\ncoefficient = 1", r"hamiltonian\[0\].operator is required"),
        ("state = 1", "state must be a table; got 1"),
        ("[parameters]\na = 'b'\nb = 'a'", "defined by each other"),
        ("[parameters]\nlambda = 1", "reserved"),
        ("[parameters]\nq = 1", "sites.q: the name q is already in use"),
        ("[parameters]\na = 'sin(t)'", "needed a number; got an expression in t"),
        ("[time]\nstop = 0", "later than time.start"),
        ("[solver]\ntol = 0", "solver.tol must be positive"),
        ("[solver]\nexpm = { size = 2 }", "solver.expm must be a name"),
        ("[observables]\nt = 'sx(q)'", "in use for the time"),
        ('[observables]\n"a\\u001b[2J" = 1', r"observables.a\\x1b\[2J: a name must be visible"),
    ],
)
def test_mistakes_are_located(build, text, message):
    with pytest.raises(lk.InputError, match=message):
        build(text)
