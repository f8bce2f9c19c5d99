import math

import numpy as np

from lindkit import Context, Cost, ExpmAction, Generator, Profile
from lindkit_builtin import faber

# Longer series gain nothing, and their coefficients cost more to make.
_LONGEST = 300.0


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
        real, imag = faber.ellipse(h * width, h * height)
        # Rounding grows like the exponential at the ellipse's rightmost point.
        reach = min(max(math.log(max(tol, 1e-16) / 1e-15) - 3, 2.0), 10.0)
        repeats = math.ceil(max((h * centre.real + real) / reach, (real + imag) / 2 / _LONGEST))
        real, imag = faber.rounded_up(real / repeats), faber.rounded_up(imag / repeats)
        coefficients, tails = faber.series(real, imag)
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
