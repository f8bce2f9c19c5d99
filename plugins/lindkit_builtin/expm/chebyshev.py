import functools
import math

import numpy as np

from lindkit import Context, Cost, ExpmAction, Generator, Profile

# Longer series gain nothing, and their coefficients cost more to make.
_LONGEST = 300.0
# Ellipses are rounded up to this many sizes an octave, so that their coefficients can be reused.
_SIZES = 16


class Chebyshev(ExpmAction):
    """The Chebyshev (Faber) series on an ellipse round A's numerical range, in the fused kernel.

    On that range ‖F_k(A)‖ ≤ 2 (Beckermann, 2005), so twice the tail of the coefficients bounds the error,
    although A is not normal. It takes about h·(half the spectral width) + log(1/tol) products.
    """

    name = "chebyshev"

    def apply(
        self, generator: Generator, h: float, block: np.ndarray, tol: float, context: Context
    ) -> np.ndarray:
        if (diagonal := generator.diagonal()) is not None:
            context.work.operator_products += block.shape[1]
            return np.exp(h * diagonal)[:, None] * block
        centre, width, height = generator.enclosure()
        if h * (width + height) < 1e-17:
            return np.exp(h * centre) * block
        real, imag = _ellipse(h * width, h * height)
        # Rounding grows like the exponential at the ellipse's rightmost point.
        reach = min(max(math.log(max(tol, 1e-16) / 1e-15) - 3, 2.0), 10.0)
        repeats = math.ceil(max((h * centre.real + real) / reach, (real + imag) / 2 / _LONGEST))
        real, imag = _rounded_up(real / repeats), _rounded_up(imag / repeats)
        coefficients, tails = _series(real, imag)
        front = np.exp(h * centre / repeats + real)
        # A Magnus combination can have a negative rate, so that earlier errors grow.
        growth = math.exp(min(max(h * (centre.real + width), 0), 30))
        return generator.faber_sum(
            block,
            front * coefficients,
            centre=centre,
            radius=(real + imag) / 2 * repeats / h,
            eccentricity=(real - imag) / (real + imag),
            tails=abs(front) * tails,
            tol=0.9 * tol / repeats / growth,
            repeats=repeats,
        )

    def estimate(self, profile: Profile) -> Cost:
        m, columns = profile.dimension, max(profile.rank, 4)
        terms = 7 + profile.step * (profile.frequency + profile.decay) / 7
        if profile.nonzeros <= m:
            terms = 2
        per_entry = 2e-10 if profile.nonzeros == m * m else 7e-11
        return Cost(
            5e-5 + terms * (profile.nonzeros + 4 * m) * columns * per_entry, 16.0 * m * (columns + 96)
        )


def _ellipse(width: float, height: float) -> tuple[float, float]:
    """The semi-axes of least sum among the ellipses through a rectangle's corners."""
    a, b = width ** (2 / 3), height ** (2 / 3)
    return a * math.sqrt(a + b), b * math.sqrt(a + b)


def _rounded_up(axis: float) -> float:
    if axis < 0.05:  # small axes hardly change the degree
        return 2.0 ** math.ceil(math.log2(axis)) if axis > 1e-9 else 1e-9
    return 2.0 ** (math.ceil(_SIZES * math.log2(axis)) / _SIZES)


@functools.lru_cache(maxsize=4096)
def _series(real: float, imag: float) -> tuple[np.ndarray, np.ndarray]:
    """The Faber coefficients of exp(z − real) on the ellipse with these semi-axes, and twice their tails.

    They are the Laurent coefficients of exp(τ(w + d/w)), which obey c_{k−1} = (k/τ) c_k + d c_{k+1}. Running
    that downwards is stable (Miller), and treats a segment, an ellipse and a circle alike.
    """
    tau, d = (real + imag) / 2, (real - imag) / (real + imag)
    top = int(math.e * tau + 12 * tau ** (1 / 3) + 32)
    values = [0.0, 1e-200]
    for k in range(top, 0, -1):
        values.append(k / tau * values[-1] + d * values[-2])
        if abs(values[-1]) > 1e100:
            values = [value * 1e-200 for value in values]
    c = np.array(values[:0:-1])
    c /= c[0] + c[1:] @ (1 + d ** np.arange(1, len(c)))  # the series at the rightmost point, w = 1
    tails = 2 * np.append(np.cumsum(np.abs(c[:0:-1]))[::-1], 0)
    count = int(np.count_nonzero(tails > 1e-22)) + 1
    return c[:count].astype(complex), tails[:count]
