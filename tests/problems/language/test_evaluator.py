import contextlib
import math
import os
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lindkit as lk
from lindkit.problems import ProblemSource
from lindkit.problems.language.evaluator import Evaluator

FUZZ = settings(
    max_examples=int(os.environ.get("LINDKIT_FUZZ_EXAMPLES", 300)),
    derandomize=True,
    deadline=None,
    database=None,
)


def evaluate(text):
    return Evaluator({}).evaluate(text)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 - 2 - 3*4/8 + 2**3**2", 509.5),
        ("(1 + 2)*3 - -2**2", 13),
        ("7 // 2 + 7 % 4", 6),
        ("2**-1 + 2**70", 0.5 + 2**70),
        ("sqrt(-4) + exp(1j*pi) + conj(1j)", -1 + 1j),
        ("sum(k*l for k in range(4) for l in range(k) if l != 1)", 6),
        ("max([1, 5, 2]) + min(3, 2) + len(range(10, 0, -3))", 11),
        ("1 if 0 < 1 <= 1 and not 2 < 1 else 1/0", 1),
        ("(0 and 1/0) + (2 or 1/0) + (1 and 3)", 5),
        ("\n 1 + # one\n 2\n", 3),
        ("atan2(1, -1) + erf(0) + sign(-2.5) + floor(2.5)", 0.75 * math.pi + 1),
        ("+".join(["1"] * 1000), 1000),
    ],
    ids=lambda value: str(value)[:30],
)
def test_arithmetic(text, value):
    assert evaluate(text) == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pi.real", "attributes"),
        ("().__class__", "attributes"),
        ("__import__('math')", "unknown function"),
        ("eval('1')", "unknown function"),
        ("__builtins__", "unknown name"),
        ("[f(1) for f in [sin]]", "sin is a function"),
        ("lambda: 1", "Lambda"),
        ("(x := 1)", "NamedExpr"),
        ("f'{pi}'", "JoinedStr"),
        ("max(*[1, 2])", "Starred"),
        ("[1 for pi[0] in [1]]", "plain variable"),
        ("1] + [2", "one expression"),
        ("'a' * 10**10", "cannot apply"),
        ("[0] * 10**10", "cannot apply"),
        ("1 << 10**10", "LShift"),
        ("2^3", r"write \*\*"),
        ("0,5", "decimals with a point"),
        ("(1 + 2", "unbalanced"),
        ("2(1 + 2)", r"is a \* missing"),
        ("2*i", "1j"),
        ("1/0", "division by zero"),
        ("1j < 2", "complex"),
        ("1e999", "finite"),
        ("load(pi)", "file name in quotes"),
    ],
)
def test_refused(text, message):
    with pytest.raises(lk.InputError, match=message):
        evaluate(text)


ATOMS = st.sampled_from(
    [
        *["0", "1", "2", "-1", "0.5", "1j", "1e308", "1e-320", "10**19", "999", "True", "'x'", "[]"],
        *["t", "t", "pi", "k", "q", "c", "s", "s[0]", "range(3)", "load('a.npy')", "identity()"],
        *["ket(q=1)", "sx(q)", "destroy(c)", "thermal(c=1)", "dag(ket())", "Jz(s[1])"],
    ]
)
FORMS = st.sampled_from(
    [
        *[f"({{0}} {symbol} {{1}})" for symbol in (*"++-***/%<", "**", "//", "==", "and", "or")],
        *["(-{0})", "(not {0})", "[{0}, {1}]", "({0})[{1}]", "({0})[{1}:{2}]", "({0} if {1} else {2})"],
        *["[{0} for k in {1}]", "sum({0} for k in range(3) if {1})", "({0} < {1} <= {2})", "({0}).real"],
        *["{3}({0})", "{3}({0})", "{3}({0}, {1})", "{3}({0}, {1}, {2})", "{3}(c={0})", "{3}(s={0}, q={1})"],
    ]
)
FUNCTIONS = st.sampled_from(sorted(Evaluator({}).functions.names))
EXPRESSIONS = st.recursive(
    ATOMS, lambda inner: st.builds(str.format, FORMS, inner, inner, inner, FUNCTIONS), max_leaves=12
)
PLACES = [
    "[state]\ninitial = {}",
    "[observables]\nx = {}",
    "[parameters]\nx = {}",
    "[[jumps]]\noperator = {}",
    "[[jumps]]\noperator = 'sx(q)'\nrate = {}",
    "[solver]\nsteps = {}",
    "[state]\ninitial = 'ket()'\nterminal = 'ket()'\n[control]\nslices = 2\n"
    "[[control.rates]]\nname = 'u'\noperator = 'sx(q)'\ninitial = {}",
]


@pytest.mark.long
@FUZZ
@given(EXPRESSIONS)
def test_any_expression_gives_a_problem_or_a_printable_error(expression):
    for place in PLACES:
        rest = "\n[sites]\nq = 2\nc = 3\ns = { levels = 2, count = 2 }\n[time]\nstop = 1"
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", lk.AccuracyWarning)
                ProblemSource("fuzz", place.format(f'"{expression}"') + rest).build()
        except lk.InputError as error:
            assert str(error).isprintable()


@pytest.mark.long
@FUZZ
@given(st.text(max_size=30) | st.text("01.+-*/()[],:=<'\"tjefor in\\\n#_", max_size=30))
def test_any_text_gives_one_of_the_languages_own_values_or_an_error(text):
    with contextlib.suppress(lk.InputError):
        kind = type(evaluate(text))
        assert kind in (int, float, complex, str, list) or kind.__module__.startswith("lindkit.problems")
