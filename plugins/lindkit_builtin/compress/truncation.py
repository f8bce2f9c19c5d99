"""The one truncation rule: drop the lightest while their weights sum to no more than the tolerance."""

import numpy as np


def truncate(weights: np.ndarray, tol: float) -> tuple[int, float]:
    """How many of the descending `weights` to keep (at least one), and the sum of the others."""
    lightest = np.maximum(weights[:0:-1], 0).cumsum()
    count = int(lightest.searchsorted(tol, "right"))
    return len(weights) - count, float(lightest[count - 1]) if count else 0.0
