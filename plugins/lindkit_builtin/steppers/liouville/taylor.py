"""exp(h𝓛)ρ by Taylor series, in substeps that fit the part of the spectrum that ρ occupies.

The flow contracts the norm, so the first term left out bounds the error, whatever the degree.
"""

import itertools
import math

import numpy as np

from lindkit import Context
from lindkit_builtin.doubles import NEGLIGIBLE, PRODUCT_ROUNDING, TINY
from lindkit_builtin.steppers.liouville.job import Job
from lindkit_builtin.steppers.liouville.method import Outcome, Step
from lindkit_builtin.steppers.liouville.workspace import HIGHEST_DEGREE, length, workspace

# Products with the Lindbladian, about: for each radian of its norm bound, and for each fresh start.
_PRODUCTS, START_PRODUCTS = 3.0, 12
#: Of the tolerance, for truncating a series. The rest is left for rounding.
TRUNCATION_SHARE = 0.8
_LEAST_RATE = 1e-19  # far below rounding: a smaller error would only shorten the substeps
# In radians. The largest term is well below e^θ, so even at round-off a substep can be this long.
_FREE_RADIANS, _MOST_RADIANS = 4.0, 40.0
# Terms only fall beyond the degree θ, so the first check is this much later. Each check costs a kernel call.
_FIRST_CHECK, _CHECK_EVERY = 3, 4
# Steps at the edge of stability keep noise alive, which hides a steady state. So now and then one is short.
_DAMP_EVERY, _DAMPING_RADIANS = 32, 6.0
_DEGREES = np.arange(HIGHEST_DEGREE + 2)
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(len(_DEGREES))])


def applies(job: Job) -> bool:
    return job.constant and not job.spares_kernel


def seconds(job: Job) -> float:
    return (_PRODUCTS * job.radians + START_PRODUCTS * job.stops) * job.product


def advance(step: Step, job: Job, context: Context) -> Outcome:
    """The outputs come from the same terms, and are as exact as the step."""
    rho, weights, h, inner = step.rho, step.weights[0], step.h, step.inner
    lindbladian, rows = context.lindbladian, workspace(context)
    speed = job.speed
    if speed * h < NEGLIGIBLE:
        if len(inner):
            context.outputs.supply(np.ones((len(inner), 1)), lindbladian.pack(rho, rows[0])[None])
        return Outcome(rho, h, 0.0, math.inf)
    scaled, top = weights / speed, len(rows) - 2
    powers, result = rows[:-1], rows[-1]
    lindbladian.pack(rho, powers[0])
    size = length(powers[0])
    left, error, products, substeps = speed * h, 0.0, 0, 0
    ahead = speed * inner  # in radians, from the start of the substep
    # The Frobenius error allowed per radian.
    rate = max(TRUNCATION_SHARE * step.tol / left / context.frobenius_factor, _LEAST_RATE)
    # The terms grow to e^θ before they fall, and their rounding stays.
    longest = min(
        max(math.log(rate / NEGLIGIBLE / max(size, TINY)) + _FREE_RADIANS, _FREE_RADIANS), _MOST_RADIANS
    )
    while left > 0 and products < step.most_products:
        substeps += 1
        # A short remainder can end at any degree. A long one can only at the first, in a steady state.
        early = range(math.ceil(left) + _FIRST_CHECK, top, _CHECK_EVERY) if left <= longest else [1]
        for known, k in itertools.pairwise([0, *early, top]):
            lindbladian.powers(scaled, powers[known : k + 1])
            log_term = math.log(max(length(powers[k]), TINY)) - _LOG_FACTORIALS[k]
            if (k == 1 or left <= longest) and log_term + (k - 1) * math.log(left) <= math.log(rate):
                theta = left
                break
        else:
            theta = min(left, longest, math.exp((math.log(rate) - log_term) / (top - 1)))
            if substeps % _DAMP_EVERY == 0:
                theta = min(theta, _DAMPING_RADIANS)
        if len(ahead):
            count = len(ahead) if theta == left else int(ahead.searchsorted(theta, "right"))
            if count:
                logs = np.log(ahead[:count, None])
                context.outputs.supply(np.exp(_DEGREES[:k] * logs - _LOG_FACTORIALS[:k]), rows[:k])
            ahead = ahead[count:] - theta
        lindbladian.combine(np.exp(_DEGREES[:k] * math.log(theta) - _LOG_FACTORIALS[:k]), rows[:k], result)
        powers[0][:] = result
        error += math.exp(log_term + k * math.log(theta))
        left, products = left - theta, products + k
    context.charge(PRODUCT_ROUNDING * size * products)
    reached = h if left <= 0 else h - left / speed
    return Outcome(lindbladian.unpack(powers[0]), reached, error * context.frobenius_factor, math.inf)
