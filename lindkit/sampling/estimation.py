"""From replicas on two grids to values, and to how wrong they may be."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from lindkit.sampling.options import FEWEST_REPLICAS
from lindkit.sampling.replica import Draw, Ticket
from lindkit.states.base import LinearObservable

# Half of the 5% that may miss is kept back, since the work stops when the scatter happens to look small.
CONFIDENCE = 0.975
# Before the steps are halved, their error must stand out of the noise this clearly at some output.
_CERTAINTY = 0.999
_LEAST_LOG_WEIGHT = -15.0  # below the heaviest, so that 1 − share is not lost to rounding
_POWER_STEPS = 12  # bring the norm of a sum over twenty sites within a tenth


class Mean(NamedTuple):
    """Of the replicas of one level."""

    values: np.ndarray
    variance: np.ndarray  # of those means
    freedom: np.ndarray  # the degrees of freedom of that variance
    bias: np.ndarray  # of a ratio of two means


class Estimate(NamedTuple):
    """The last five are the largest over times and observables, on the scale of `tol`."""

    level: int  # the finer one
    fine: list[Ticket]
    coarse: list[Ticket]
    values: np.ndarray
    standard_error: np.ndarray
    error: float  # of all kinds together, at the `CONFIDENCE`
    noise: float  # the standard error
    step_error: float
    certain_step_error: float
    lost: float  # to pruning and exponentials: the bias that no further replica removes


def worth(ticket: Ticket) -> float:
    """A replica's weight in the mean, as its error falls about as 1/rank. The scatter is measured regardless."""
    return float(ticket.rank) ** 2


def norm_from_below(observable: LinearObservable) -> float:
    """‖O‖, by the power method. Too small a value only makes `tol` stricter."""
    norm = observable.norm_from_below()
    if (O := observable.operator) is not None and norm:
        x = np.random.default_rng(0).standard_normal(O.shape[0])
        for _ in range(_POWER_STEPS):
            y = O @ (x / np.linalg.norm(x)) / norm
            norm, x = norm * max(1.0, float(np.linalg.norm(y))), (y.conj() @ O).conj() / norm
    return norm or 1.0


def _mean(draws: Mapping[Ticket, Draw], tickets: list[Ticket], norms: np.ndarray) -> Mean:
    """Of the values over their observables' norms, whose squares are in range."""
    values = np.array([draws[ticket].values[:, : len(norms)] for ticket in tickets]) / norms
    logs = np.array([draws[ticket].log_weights for ticket in tickets])[:, :, None]
    planned = np.array([worth(ticket) for ticket in tickets])[:, None, None]
    planned /= planned.sum()
    shares = planned * np.exp((logs - logs.max(axis=0)).clip(_LEAST_LOG_WEIGHT))
    shares /= shares.sum(axis=0)
    mean = (shares * values).sum(axis=0)
    # The jackknife: how far leaving out each replica moves the mean. It stays large where one weight has
    # outgrown all others, and for equal weights it is the usual variance of a mean.
    variance = ((1 - planned) * np.abs(shares * (values - mean) / (1 - shares)) ** 2).sum(axis=0)
    weights_variance = ((shares - planned) ** 2 / (1 - planned)).sum(axis=0)
    freedom = (1 / (shares**2).sum(axis=0) - 1).clip(1)
    return Mean(mean, variance, freedom, np.sqrt(variance * weights_variance))


def top_populations(draws: Mapping[Ticket, Draw], tickets: list[Ticket], first: int) -> np.ndarray | None:
    """The largest mean of each column from `first` on. Replicas of an earlier release have no values there."""
    known = {t: draws[t]._replace(values=draws[t].values[:, first:]) for t in tickets}
    known = {t: draw for t, draw in known.items() if draw.values.size and not np.isnan(draw.values).any()}
    if len(known) < FEWEST_REPLICAS:
        return None
    return np.asarray(
        _mean(known, list(known), np.ones(known[min(known)].values.shape[1])).values.real.max(axis=0)
    )


def _combined(fine: Mean, a: float, coarse: Mean, b: float) -> tuple[np.ndarray, np.ndarray]:
    """The standard error of a·fine + b·coarse, and its degrees of freedom (Welch and Satterthwaite)."""
    variance = a**2 * fine.variance + b**2 * coarse.variance
    share = np.divide(a**2 * fine.variance, variance, out=np.ones_like(variance), where=variance > 0)
    return np.sqrt(variance), 1 / (share**2 / fine.freedom + (1 - share) ** 2 / coarse.freedom)


def estimated(draws: Mapping[Ticket, Draw], order: int, norms: np.ndarray) -> Estimate | None:
    """From the two finest levels that have enough replicas, if there are such.

    The values are extrapolated to steps of length zero (Richardson), and the whole of that correction counts
    as error, as far as it exceeds its own noise.
    """
    sizes = Counter(ticket[:2] for ticket in draws)
    usable = sorted(ticket for ticket in draws if sizes[ticket[:2]] >= FEWEST_REPLICAS)
    levels = {ticket.level for ticket in usable}
    level = max((each for each in levels if each - 1 in levels), default=None)
    if level is None:
        return None
    finer, coarser = ([ticket for ticket in usable if ticket.level == each] for each in (level, level - 1))
    fine, coarse, gain = _mean(draws, finer, norms), _mean(draws, coarser, norms), 1 / (2**order - 1)
    correction = gain * (fine.values - coarse.values)
    noise, freedom = _combined(fine, 1 + gain, coarse, gain)
    blur, blur_freedom = _combined(fine, gain, coarse, gain)
    step_error = (np.abs(correction) - blur).clip(0)
    certain = (np.abs(correction) - stdtrit(blur_freedom, (1 + _CERTAINTY) / 2) * blur).clip(0)
    lost = (1 + 2 * gain) * max(draws[ticket].bias for ticket in (*finer, *coarser))
    bias = lost + (1 + gain) * fine.bias + gain * coarse.bias
    error = stdtrit(freedom, (1 + CONFIDENCE) / 2) * noise + step_error + bias
    largest = [*(float(each.max()) for each in (error, noise, step_error, certain)), lost]
    return Estimate(level, finer, coarser, norms * (fine.values + correction), norms * noise, *largest)
