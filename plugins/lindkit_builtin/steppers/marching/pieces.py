"""What the methods for a constant generator share."""

import math

import numpy as np

from lindkit import LinearSystem, Profile

_ROUNDINGS = 4  # by which evenly spaced times may miss their places


def is_exactly_solvable(profile: Profile) -> bool:
    """An exponential has no steps that `max_step` could limit."""
    return not profile.time_dependent and math.isinf(profile.max_step)


def within_piece(system: LinearSystem, t: float, times: np.ndarray) -> tuple[np.ndarray, float]:
    """The times up to where the generator next changes, and the end of that piece or of the times."""
    edges = system.edges
    end = float(min(edges[edges.searchsorted(t, "right")], times[-1]))
    return times[: times.searchsorted(end, "right")], end


def spacing(times: np.ndarray, t: float) -> tuple[float, float]:
    """From t to the first of some evenly spaced times, and between them. They are equal if they are so to rounding."""
    first, last = float(times[0]), float(times[-1])
    step = (last - t) / len(times)
    if abs(first - t - step) <= _ROUNDINGS * math.ulp(max(abs(t), abs(last))):
        return step, step
    return first - t, (last - first) / (len(times) - 1)
