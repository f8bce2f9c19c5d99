"""Whether the coefficients repeat."""

import numpy as np

from lindkit.equation.view import Equation
from lindkit.errors import InputError

# Coefficients a period apart may differ by this share of their size, for a period that is typed to ten digits.
_PERIODIC = 1e-8
_PERIOD_CHECKS = 64
_ROUNDINGS = 16


def check_period(equation: Equation, start: float, period: float, max_step: float | None) -> None:
    # Uneven times, which are unlikely to fall on a jump of a coefficient.
    times = start + period * np.sort(np.random.default_rng(0).random(_PERIOD_CHECKS))
    now, later = equation.weights_at(times), equation.weights_at(times + period)
    sizes = equation.sensitivities
    differences = np.abs(later - now) @ sizes
    changing = np.maximum(np.abs(now), np.abs(later)).max(axis=0)[2:] @ sizes[2:]
    rounding = max(sampler.rounding for sampler in equation.samplers)
    if differences.max() > max(_PERIODIC, _ROUNDINGS * rounding) * changing:
        t = times[differences.argmax()]
        raise InputError(
            f"period must be a period of the model; got {period:.10g}, but the coefficients at t = {t:.6g} "
            f"and {t + period:.6g} differ"
        )
