import tracemalloc

import pytest

import lindkit as lk
from lindkit.machine import memory
from lindkit.problems import limits, load_problem

QUBITS = "s = { levels = 2, count = 24 }"


@pytest.fixture
def peak_bytes():
    load_problem("kerr")  # Imports are not what is measured.
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


def rate(expression):
    return f"[[jumps]]\noperator = 'sx(q)'\nrate = '{expression}'"


@pytest.mark.long
@pytest.mark.parametrize(
    ("text", "sites", "message"),
    [
        (rate("9**9**9"), "q = 2", "too large"),
        (rate("prod(10**18 for k in range(100000))"), "q = 2", "limited to 1.8e308"),
        (rate("sum(range(10**12))"), "q = 2", "length of a loop is limited to 100,000"),
        (rate("sum(range(-1e308, 1e308))"), "q = 2", "length of a loop"),
        (rate("1+" * 20000 + "1"), "q = 2", "length of an expression"),
        (rate("1+" * 9000 + "1"), "q = 2", "nested"),
        (rate("-" * 100 + "1"), "q = 2", "nesting"),
        (rate("(" * 1000 + "1" + ")" * 1000), "q = 2", "nested"),
        (rate("sum(1" + " for k in [1]" * 1000 + ")"), "q = 2", "nesting"),
        (rate("[x*x*x*x for x in " * 10 + "[t]" + "]" * 10), "q = 2", "operations in an expression in t"),
        ("[observables]\nx = 'sx(q)**10**9'", "q = 2", "from 0 to 1,000"),
        ("", "s = { levels = 2, count = 60 }", "dimension .* is limited to 16,777,216"),
        ("", "s = { levels = 1e300, count = 60 }", "dimension"),
        ("", "s = { levels = 1, count = 1e12 }", "number of sites"),
        ("[state]\ninitial = 'thermal(c=1e9)'", "c = 100000", "entries"),
        ("[[jumps]]\noperator = '[sx(x) for x in s]'", QUBITS, "entries in a list"),
        ("[time]\nstop = 1\npoints = 1e12", "q = 2", "from 2 to 1,000,000"),
        ("x = " + "[" * 5000 + "]" * 5000, "q = 2", "nesting"),
        ("a." * 100000 + "a = 1", "q = 2", "dotted key"),
        ("#" * 1000001, "q = 2", "length of a problem file"),
    ],
    ids=lambda value: value[-30:],
)
def test_refused_before_memory_is_spent(build, peak_bytes, text, sites, message):
    with pytest.raises(lk.InputError, match=message):
        build(text, sites)
    assert peak_bytes() < 30e6


def test_loops_within_loops_share_one_budget(build):
    with pytest.raises(lk.InputError, match=f"{limits.STEPS:,} steps"):
        build(rate("sum(len(range(100000)) for k in range(100000))"))


def test_list_is_refused_while_it_grows(build, monkeypatch):
    monkeypatch.setattr(limits, "MATRIX_ENTRIES", 10**4)
    with pytest.raises(lk.InputError, match=r"entries in a list .* got 11,000"):
        build("[observables]\nx = 'sum(Jz(c) for k in range(100))'", "c = 1000")


def test_what_does_not_fit_the_machine_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 1e8)
    with pytest.raises(lk.InputError, match=r"needs about .* but 100 MB is available"):
        load_problem("chain", {"N": 22})


def test_eighteen_qubits_stay_sparse(peak_bytes):
    problem = load_problem("chain", {"N": 18})
    assert problem.initial.shape == (2**18,)
    assert peak_bytes() < 500e6
