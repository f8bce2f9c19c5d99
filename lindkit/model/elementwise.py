"""Calling a function of one time on many at once, where that provably gives the same values.

The function gets a stand-in for the times. It allows only operations that treat each time by itself, and
anything else spoils the attempt, even where the function swallows the exception.
"""

import numbers
import operator
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

# For each array function, the positions of the arguments in which it is elementwise. The others are parameters.
_ELEMENTWISE_IN: dict[Any, tuple[int, ...]] = {
    **dict.fromkeys([np.where, np.clip], (0, 1, 2)),
    **dict.fromkeys([np.real, np.imag, np.angle, np.sinc, np.i0, np.round, np.around, np.nan_to_num], (0,)),
    **dict.fromkeys([np.zeros_like, np.ones_like, np.interp], (0,)),
    np.full_like: (0, 1),
    np.polyval: (1,),
}
_HARMLESS_KEYWORDS = {"dtype", "left", "right", "period", "decimals", "deg", "nan", "posinf", "neginf"}
_LOGIC = (operator.and_, operator.or_, operator.xor)
_PARTIAL = (operator.truediv, operator.floordiv, operator.mod, operator.pow)
_PLAIN = (float, int, complex, bool)
_AS_IT_IS = nullcontext()


@dataclass
class Attempt:
    spoiled: bool = False
    knots: list[np.ndarray] = field(default_factory=list)  # of the tables in which the time was looked up


def _binary(function: Callable[..., Any]) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return (lambda a, b: a.operated(function, a, b)), (lambda a, b: a.operated(function, b, a))


def _unary(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda a: a.operated(function, a)


class StandIn:
    """One number for each time. It is `plain` where a call with one time would hold a number of Python's own."""

    __slots__ = ("attempt", "entries", "is_plain", "is_time")

    def __init__(
        self, entries: np.ndarray, attempt: Attempt, is_plain: bool = False, is_time: bool = False
    ) -> None:
        self.entries, self.attempt, self.is_plain, self.is_time = entries, attempt, is_plain, is_time

    def spoil(self, *_: Any, **__: Any) -> NoReturn:
        self.attempt.spoiled = True
        raise TypeError("this operation does not treat each time by itself")

    def _operand(self, value: Any) -> Any:
        if isinstance(value, StandIn) and value.attempt is self.attempt:
            return value.entries
        if isinstance(value, numbers.Number | np.generic) or (type(value) is np.ndarray and not value.ndim):
            return value
        self.spoil()

    def _result(self, function: Callable[..., Any], *arguments: Any, **keywords: Any) -> "StandIn":
        try:
            entries = function(*arguments, **keywords)
        except Exception:
            self.spoil()
        if not isinstance(entries, np.ndarray) or entries.shape != self.entries.shape:
            self.spoil()
        return StandIn(entries, self.attempt)

    def operated(self, function: Callable[..., Any], *operands: Any) -> "StandIn":
        arrays, is_plain = [], True
        for operand in operands:
            arrays.append(operand if type(operand) in _PLAIN else self._operand(operand))
            is_plain &= operand.is_plain if type(operand) is StandIn else type(operand) in _PLAIN
        if not is_plain:
            return self._result(function, *arrays)
        # Python's True + True is 2, where NumPy's is True. And it raises or turns complex where NumPy gives NaN.
        if function not in _LOGIC:
            arrays = [x.astype(int) if type(x) is np.ndarray and x.dtype.kind == "b" else x for x in arrays]
        with np.errstate(divide="raise", invalid="raise") if function in _PARTIAL else _AS_IT_IS:
            result = self._result(function, *arrays)
        result.is_plain = True
        return result

    def looked_up(self, function: Callable[[np.ndarray], Any], knots: Any = ()) -> "StandIn":
        """Through a function that is known to be elementwise, and smooth between its `knots`."""
        if self.is_time:
            self.attempt.knots.append(np.asarray(knots, dtype=float))
        return self._result(function, self.entries)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> "StandIn":
        if method != "__call__" or ufunc.signature or keywords.keys() - {"dtype"}:
            self.spoil()
        return self._result(ufunc, *map(self._operand, inputs), **keywords)

    def __array_function__(self, function: Any, _: Any, arguments: Any, keywords: Any) -> "StandIn":
        if function is np.select:
            return self._selected(*arguments, **keywords)
        places = _ELEMENTWISE_IN.get(function)
        if places is None or keywords.keys() - _HARMLESS_KEYWORDS:
            self.spoil()
        parameters = [x for i, x in enumerate(arguments) if i not in places]
        if any(isinstance(x, StandIn) for x in (*parameters, *keywords.values())):
            self.spoil()
        if function is np.polyval and np.ndim(arguments[0]) != 1:
            self.spoil()
        if function is np.interp and len(arguments) > 1 and "period" not in keywords:
            return self.looked_up(lambda x: np.interp(x, *parameters, **keywords), arguments[1])
        given = [self._operand(x) if i in places and x is not None else x for i, x in enumerate(arguments)]
        return self._result(function, *given, **keywords)

    def _selected(self, condlist: Any, choicelist: Any, default: Any = 0) -> "StandIn":
        conditions, choices = ([self._operand(x) for x in listed] for listed in (condlist, choicelist))
        return self._result(np.select, conditions, choices, self._operand(default))

    @property
    def real(self) -> "StandIn":
        return self.operated(np.real, self)

    @property
    def imag(self) -> "StandIn":
        return self.operated(np.imag, self)

    def conjugate(self) -> "StandIn":
        return self.operated(np.conjugate, self)

    def astype(self, dtype: Any) -> "StandIn":
        return self._result(self.entries.astype, dtype)

    conj = conjugate
    __add__, __radd__ = _binary(operator.add)
    __sub__, __rsub__ = _binary(operator.sub)
    __mul__, __rmul__ = _binary(operator.mul)
    __truediv__, __rtruediv__ = _binary(operator.truediv)
    __floordiv__, __rfloordiv__ = _binary(operator.floordiv)
    __mod__, __rmod__ = _binary(operator.mod)
    __pow__, __rpow__ = _binary(operator.pow)
    __and__, __rand__ = _binary(operator.and_)
    __or__, __ror__ = _binary(operator.or_)
    __xor__, __rxor__ = _binary(operator.xor)
    __lt__, __gt__ = _binary(operator.lt)
    __le__, __ge__ = _binary(operator.le)
    __eq__, __ne__ = _binary(operator.eq)[0], _binary(operator.ne)[0]
    __neg__, __pos__ = _unary(operator.neg), _unary(operator.pos)
    __abs__, __invert__ = _unary(operator.abs), _unary(operator.invert)
    __array__ = __bool__ = __float__ = __complex__ = __int__ = __index__ = __hash__ = __getattr__ = spoil
    __len__ = __iter__ = __contains__ = __getitem__ = __setitem__ = __format__ = __repr__ = spoil
    __round__ = __trunc__ = __floor__ = __ceil__ = __divmod__ = __rdivmod__ = __reduce_ex__ = spoil
    __lshift__ = __rlshift__ = __rshift__ = __rrshift__ = __matmul__ = __rmatmul__ = spoil


def at_once(function: Callable[[Any], Any], times: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]] | None:
    """The function's values and the knots that it looked the time up in, or None where it is not elementwise."""
    attempt = Attempt()
    try:
        with np.errstate(all="ignore"):
            result = function(StandIn(times, attempt, is_plain=True, is_time=True))
    except Exception:
        return None
    if attempt.spoiled or not isinstance(result, StandIn) or result.attempt is not attempt:
        return None
    return result.entries, attempt.knots
