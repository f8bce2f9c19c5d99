"""QuTiP's scalar coefficients, unwrapped so that a scan can call them on many times and see their knots.

QuTiP shows what they hold only to pickle. One whose contents look otherwise than expected stays wrapped.
"""

import functools
from types import FunctionType
from typing import Any

import numpy as np
import qutip
from qutip.core.cy.coefficient import FunctionCoefficient
from scipy.interpolate import BSpline, CubicSpline, PPoly

from lindkit.expressions.stand_in import StandIn
from lindkit.model.coefficients import Pulse
from lindkit.qutip.frames import space_of

_ROUND_OFF = 1e-14
_CUBIC = 3
# Others may ask for feedback.
_PLAIN_ARGUMENTS = {int, float, complex, bool, np.float64, np.complex128, np.int64, np.ndarray, list, tuple}


def untried(given: Any, args: Any) -> Any:
    """The list form with its functions already wrapped. QuTiP would try each at t = 0, where it may have no value."""
    if not isinstance(given, list):
        return given
    if len(given) == 2 and isinstance(given[0], qutip.Qobj) and _is_scalar_function(given[1]):
        return [given[0], FunctionCoefficient(given[1], dict(args or {}))]
    return [untried(term, args) for term in given]


def plain_terms(given: Any, times: np.ndarray, args: Any) -> list[tuple[qutip.Qobj, Any]] | None:
    """The commonest list form, without a `QobjEvo`, whose making would be a third of a small run.

    None for anything but operators of one space, each alone or with a function or an array.
    """
    if type(given) is not list or not all(type(value) in _PLAIN_ARGUMENTS for value in (args or {}).values()):
        return None
    terms = []
    for term in given:
        match [term, 1.0] if type(term) is qutip.Qobj else term:
            case list([qutip.Qobj() as operator, float(number)]):
                terms.append((operator, number))
            case list([qutip.Qobj() as operator, np.ndarray() as samples]) if _is_splined(samples, times):
                terms.append((operator, _spline(times, samples)))
            case list([qutip.Qobj() as operator, FunctionType() as function]):
                terms.append((operator, _unwrapped(FunctionCoefficient(function, dict(args or {})))))
            case _:
                return None
    return terms if terms and all(space_of(each) == space_of(terms[0][0]) for each, _ in terms) else None


def _is_splined(samples: np.ndarray, times: np.ndarray) -> bool:
    """Whether QuTiP would join them by a cubic spline, without complaint."""
    is_plain = samples.shape == times.shape and samples.dtype in (float, complex) and len(times) > _CUBIC
    return bool(is_plain and times[0] < times[-1] and np.diff(times).all() and np.isfinite(samples).all())


def _spline(times: np.ndarray, samples: np.ndarray) -> PPoly:
    """Not-a-knot, as QuTiP's is."""
    return _held_outside(times, CubicSpline(times, samples).c, samples[[0, -1]])


def _held_outside(knots: np.ndarray, powers: np.ndarray, ends: np.ndarray) -> PPoly:
    padded, reach = np.zeros((len(powers), len(knots) + 1), dtype=powers.dtype), knots[-1] - knots[0]
    padded[:, 1:-1], padded[-1, [0, -1]] = powers, ends
    return PPoly.construct_fast(padded, np.concatenate([[knots[0] - reach], knots, [knots[-1] + reach]]))


def _is_scalar_function(value: Any) -> bool:
    return callable(value) and not isinstance(
        value, qutip.Qobj | qutip.QobjEvo | qutip.Coefficient | PPoly | BSpline
    )


def summands(coefficient: Any) -> list[Any]:
    """Functions that add up to the coefficient. QuTiP merges the terms of one operator into such a sum."""
    if type(coefficient).__name__ == "SumCoefficient" and len(parts := _inner(coefficient)) == 2:
        return [each for part in parts for each in summands(part)]
    return [_unwrapped(coefficient)]


def _contents(coefficient: Any) -> tuple[Any, ...]:
    _, arguments, *state = coefficient.__reduce__()
    return tuple(state[0] if state else arguments[-1])


def _inner(coefficient: Any) -> list[Any]:
    return [each for each in _contents(coefficient) if isinstance(each, qutip.Coefficient)]


def _unwrapped(coefficient: Any) -> Any:
    kind = type(coefficient).__name__
    if kind == "FunctionCoefficient":
        match _contents(coefficient):
            case (_, bool(is_pythonic), dict(args), function) if callable(function):
                if not is_pythonic:
                    return lambda t: function(t, args)
                return functools.partial(function, **args) if args else function
    elif kind == "StrFunctionCoefficient":
        text, args = coefficient.__reduce__()[1]
        # QuTiP runs the same text as Python, among the same names.
        return eval(f"lambda t: ({text}\n)", {**coefficient.str_env, **args})
    elif kind == "ConstantCoefficient":
        value = coefficient(0.0)
        return lambda t: value
    elif kind == "InterCoefficient":
        return _piecewise(*coefficient.__reduce__()[1][:2])
    elif kind in ("SumCoefficient", "MulCoefficient", "ConjCoefficient", "NormCoefficient"):
        match kind, [_composable(_unwrapped(each)) for each in _inner(coefficient)]:
            case "SumCoefficient", [f, g]:
                return lambda t: f(t) + g(t)
            case "MulCoefficient", [f, g]:
                return lambda t: f(t) * g(t)
            case "ConjCoefficient", [f]:
                return lambda t: f(t).conjugate()
            case "NormCoefficient", [f]:
                return lambda t: abs(f(t)) ** 2
    return coefficient


def _composable(function: Any) -> Any:
    """SciPy's splines turn their argument into an array, which the stand-in for many times does not allow."""
    if not isinstance(function, PPoly):
        return function
    return lambda t: t.looked_up(function, function.x) if isinstance(t, StandIn) else function(t)


def _piecewise(knots: np.ndarray, powers: np.ndarray) -> Any:
    """Column i holds the powers of t − knots[i], highest first. Outside, QuTiP keeps the first and last constant."""
    powers, count = powers if powers.imag.any() else powers.real, len(knots) - 1
    if len(powers) == 1:
        return Pulse(knots, np.append(powers[0, :count], powers[0, -1]))
    if len(powers) == 2 and powers.shape[1] == len(knots):
        gaps = powers[0, :-1] * np.diff(knots) - np.diff(powers[1])
        if np.abs(gaps).max() <= _ROUND_OFF * np.abs(powers[1]).max():
            return Pulse(knots, powers[1], "linear")
    return _held_outside(knots, powers[:, :count], powers[-1, [0, -1]])
