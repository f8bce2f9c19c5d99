"""One of the user's functions at many times, in as few calls as are safe."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lindkit.errors import InputError
from lindkit.model.coefficients import Pulse, Vectorised, value_at
from lindkit.model.elementwise import at_once
from lindkit.model.precision import DOUBLE, fits_single, rounding_of

# Up to this many, single calls cost less than finding out whether the function takes them at once.
_FEW_TIMES = 16
# Array and scalar code may round differently, but by far less than this share of the peak.
_AGREEMENT = 1e-9
_NARROW_TYPES: set[Any] = {np.float16, np.float32, np.complex64}
_PULSE_DEGREES = {"hold": 0, "linear": 1, "cubic": 3}


class Sampler:
    """`degree` is set where the function is known to be a polynomial between its `knots`."""

    def __init__(self, function: Callable[[Any], Any], label: str) -> None:
        self._function, self._label = function, label
        self._takes_arrays = isinstance(function, Vectorised) or is_interpolator(function)
        self._is_elementwise: bool | None = None
        self.knots, self.degree = _polynomial_form(function)
        self._rounding_by_type = self._rounding_by_digits = DOUBLE
        self._may_be_widened = self.degree is None

    @property
    def rounding(self) -> float:
        """The relative spacing of its values, as far as they have been seen."""
        return max(self._rounding_by_type, self._rounding_by_digits)

    def at(self, times: np.ndarray, nudge: float = 0.0) -> np.ndarray:
        """Real or complex doubles. With a `nudge`, a lone time without a value takes one from that far off."""
        values = self._together(times)
        if values is None:
            values = self._one_by_one(times)
        self._note_rounding(values)
        values = values.astype(complex if values.dtype.kind == "c" else float)
        if not np.isfinite(values).all():
            values = values.astype(complex)
            for i in np.flatnonzero(~np.isfinite(values)):
                values[i] = self._checked(float(times[i]), nudge)
        return values.real if values.dtype.kind == "c" and not values.imag.any() else values

    def _note_rounding(self, values: np.ndarray) -> None:
        if values.dtype.type in _NARROW_TYPES:
            self._rounding_by_type = max(self._rounding_by_type, rounding_of(values))
        elif self._may_be_widened:
            # On a grid of binary fractions an exact function can have few digits too, so one long value settles it.
            self._may_be_widened = fits_single(values)
            self._rounding_by_digits = (
                max(self._rounding_by_digits, rounding_of(values)) if self._may_be_widened else DOUBLE
            )

    def _together(self, times: np.ndarray) -> np.ndarray | None:
        if self._takes_arrays:
            try:
                values = np.asarray(self._function(times))
            except Exception:  # single calls say what is wrong, and where
                return None
            return values if values.shape == times.shape else None
        if self._is_elementwise is False or (self._is_elementwise is None and times.size <= _FEW_TIMES):
            return None
        found = at_once(self._function, times)
        if found is None or found[0].dtype.kind not in "biufc":
            # A division by zero spoils one call, and says nothing against the next.
            self._is_elementwise = self._is_elementwise or False
            return None
        if self._is_elementwise is None:
            self._is_elementwise = self._agrees(times, found[0])
            self.knots = np.concatenate([self.knots, *found[1]])
        return found[0] if self._is_elementwise else None

    def _agrees(self, times: np.ndarray, values: np.ndarray) -> bool:
        """A function that asks for the type of its argument may take another branch for the stand-in."""
        sizes = np.where(np.isfinite(values), np.abs(values), 0)
        peak = int(sizes.argmax())
        chosen = np.array([peak, 0, times.size // 3, times.size * 5 // 7, times.size - 1])
        chosen = chosen[np.isfinite(values[chosen])]
        difference = self._one_by_one(times[chosen]).astype(complex) - values[chosen]
        return bool((np.abs(difference) <= _AGREEMENT * float(sizes[peak])).all())

    def _one_by_one(self, times: np.ndarray) -> np.ndarray:
        """NaN stands for whatever is not a number."""
        raw: list[Any] = []
        calls = map(self._function, times.tolist())
        while len(raw) < times.size:
            try:
                raw.extend(calls)
            except ArithmeticError:
                raw.append(math.nan)
            except Exception:
                if not self._has_value_beside(float(times[len(raw)])):
                    break
                raw.append(math.nan)
        raw += [math.nan] * (times.size - len(raw))
        with contextlib.suppress(ValueError, TypeError):
            values = np.array(raw)
            if values.dtype.kind in "biufc" and values.size == times.size:
                # One plain 0 among them widens the array, so the type is taken from the numbers themselves.
                for kind in _NARROW_TYPES.intersection(map(type, raw)):
                    self._rounding_by_type = max(self._rounding_by_type, float(np.finfo(kind).eps))
                return values.reshape(times.shape)
        return np.full(times.shape, math.nan)

    def _has_value_beside(self, t: float) -> bool:
        with contextlib.suppress(InputError):
            value_at(self._function, math.nextafter(t, math.inf), self._label)
            return True
        return False

    def _checked(self, t: float, nudge: float) -> complex:
        try:
            return value_at(self._function, t, self._label)
        except InputError:
            if nudge:
                step = max(nudge, math.ulp(t))
                with contextlib.suppress(InputError):
                    return value_at(self._function, t + step, self._label)
                with contextlib.suppress(InputError):
                    return value_at(self._function, t - step, self._label)
            raise


def is_interpolator(function: Any) -> bool:
    """One of SciPy's, with SciPy's own way of being called."""
    module = getattr(type(function).__call__, "__module__", None) or ""
    return module.startswith("scipy.interpolate.")


def _polynomial_form(function: Any) -> tuple[np.ndarray, int | None]:
    if isinstance(function, Pulse):
        return np.empty(0), _PULSE_DEGREES[function.kind]  # its corners are breakpoints
    if not is_interpolator(function):
        return np.empty(0), None
    from scipy import interpolate

    # A periodic spline has further knots outside its own.
    repeats = getattr(function, "extrapolate", None) == "periodic"
    if isinstance(function, interpolate.PPoly | interpolate.BPoly):
        return np.asarray(function.x, dtype=float), None if repeats else len(function.c) - 1
    if isinstance(function, interpolate.BSpline):
        return np.asarray(function.t, dtype=float), None if repeats else function.k
    if isinstance(function, interpolate.UnivariateSpline):
        return function.get_knots(), None
    if isinstance(function, interpolate.interp1d):
        return np.asarray(function.x, dtype=float), None
    return np.empty(0), None
