import os
import pickle

import cloudpickle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lindkit as lk
from lindkit.problems.language.evaluator import Evaluator
from lindkit.problems.language.signals import Signal, TimeFunction, switching_times

TIMES = np.linspace(-2, 2, 17)


def function(text):
    return TimeFunction(Evaluator({}).evaluate(text), "f")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("t", TIMES),
        ("3*sin(pi*t/50)**2 - 1/(2 + t**2)", 3 * np.sin(np.pi * TIMES / 50) ** 2 - 1 / (2 + TIMES**2)),
        ("exp(-5j*t)", np.exp(-5j * TIMES)),
        ("sqrt(t)", np.sqrt(TIMES + 0j)),
        ("sin(pi*t)/(pi*t) if t != 0 else 1", np.sinc(TIMES)),
        ("2j if -1 <= t < 0.5 or t > 1.5 else 0", 2j * np.array([0] * 4 + [1] * 6 + [0] * 5 + [1] * 2)),
        ("(t > 0) + (t > 1)", np.array([0] * 9 + [1] * 4 + [2] * 4)),
        ("t % 1 + max(t, 0)", TIMES % 1 + np.maximum(TIMES, 0)),
        ("1/(1 + exp(-1000*t))", (1 + np.sign(TIMES)) / 2),
        ("sum(cos(k*t) for k in range(500))", np.cos(np.outer(TIMES, np.arange(500))).sum(axis=1)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_one_time_and_many(text, expected):
    f = function(text)
    np.testing.assert_allclose([f(t) for t in TIMES.tolist()], expected, atol=1e-12)
    np.testing.assert_allclose(f(TIMES), expected, atol=1e-12)


def test_constants_are_folded():
    assert function("sqrt(64/2)/25 * sin(2*pi*t)").operations == 4


@pytest.mark.parametrize("module", [pickle, cloudpickle])
def test_deepest_function_survives_pickling(module):
    f = function("t" + "*1" * 49)
    assert module.loads(module.dumps(f))(0.5) == 0.5


@pytest.mark.parametrize("t", [0.0, TIMES])
def test_failure_names_the_time(t):
    with pytest.raises(lk.InputError, match="f cannot be computed at t = 0: division by zero"):
        function("1/t")(t)


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("1 if 40 <= t < 40.1 else 0", {40, 40.1}),
        ("abs(t - 5)/2 < 1", {3, 7}),
        ("3 > 1 - 2*t", {-1}),
        ("sin(t) > 0", set()),
    ],
)
def test_switching_times(text, times):
    assert switching_times(Evaluator({}).evaluate(text)) == times


FORMS = [f"({{0}} {symbol} {{1}})" for symbol in (*"+-*/%<", "**", "//", "==", "and", "or")]
FORMS += [
    f"{name}({{0}})" for name in ("sqrt", "exp", "log", "abs", "floor", "round", "sign", "real", "conj")
]
FORMS += ["({0} if {1} else {2})", "min({0}, {1})", "(not {0})", "(-{0})"]
EXPRESSIONS = st.recursive(
    st.sampled_from(["t", "t", "0", "2", "-0.5", "1j"]),
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner, inner),
    max_leaves=9,
)


@settings(
    max_examples=int(os.environ.get("LINDKIT_FUZZ_EXAMPLES", 300)),
    derandomize=True,
    deadline=None,
    database=None,
)
@given(EXPRESSIONS)
def test_array_form_agrees_with_single_calls(text):
    times = [-1.5, 0.0, 0.25, 2.0]
    try:
        signal = Evaluator({}).evaluate(text)
        f = TimeFunction(signal if isinstance(signal, Signal) else Signal("*", signal, Signal("t")), "f")
        singly = [f(t) for t in times]
    except lk.InputError:
        return
    np.testing.assert_allclose(f(np.array(times)), singly, rtol=1e-9, atol=1e-12)
