"""The exponential's series in the Faber polynomials of an ellipse."""

import functools
import math

import numpy as np

# Ellipses are rounded up to this many sizes an octave, so that their coefficients can be reused.
_SIZES = 16
# A small axis hardly changes the degree, so it gets one size an octave, down to the least.
_SMALL_AXIS, _LEAST_AXIS = 0.05, 1e-9
# The recurrence starts beyond eτ, where the coefficients begin to fall: by so many widths τ^⅓ of the turning
# region, and so many terms more. Its arbitrary start has then died out.
_START_WIDTHS, _START_TERMS = 12, 32
# Its values grow fast. They start small, and are scaled down again long before they overflow.
_SCALE, _LARGEST = 1e-200, 1e100
_LAST_TAIL = 1e-22  # far below rounding, even where the terms grow


def ellipse(width: float, height: float) -> tuple[float, float]:
    """The semi-axes of least sum among the ellipses through a rectangle's corners."""
    a, b = width ** (2 / 3), height ** (2 / 3)
    return a * math.sqrt(a + b), b * math.sqrt(a + b)


def rounded_up(axis: float) -> float:
    if axis < _SMALL_AXIS:
        return 2.0 ** math.ceil(math.log2(axis)) if axis > _LEAST_AXIS else _LEAST_AXIS
    return 2.0 ** (math.ceil(_SIZES * math.log2(axis)) / _SIZES)


@functools.lru_cache(maxsize=4096)
def series(real: float, imag: float) -> tuple[np.ndarray, np.ndarray]:
    """The Faber coefficients of exp(z − real) on the ellipse with these semi-axes, and twice their tails.

    They are the Laurent coefficients of exp(τ(w + d/w)), which obey c_{k−1} = (k/τ) c_k + d c_{k+1}. Running
    that downwards is stable (Miller), and treats a segment, an ellipse and a circle alike.
    """
    tau, d = (real + imag) / 2, (real - imag) / (real + imag)
    top = int(math.e * tau + _START_WIDTHS * tau ** (1 / 3) + _START_TERMS)
    values = [0.0, _SCALE]
    for k in range(top, 0, -1):
        values.append(k / tau * values[-1] + d * values[-2])
        if abs(values[-1]) > _LARGEST:
            values = [value * _SCALE for value in values]
    c = np.array(values[:0:-1])
    c /= c[0] + c[1:] @ (1 + d ** np.arange(1, len(c)))  # the series at the rightmost point, w = 1
    tails = 2 * np.append(np.cumsum(np.abs(c[:0:-1]))[::-1], 0)
    count = int(np.count_nonzero(tails > _LAST_TAIL)) + 1
    return c[:count].astype(complex), tails[:count]
