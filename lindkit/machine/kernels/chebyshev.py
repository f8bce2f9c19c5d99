"""Chebyshev series at many points."""

import numpy as np

from lindkit.machine.kernels.compiling import kernel

Array = np.ndarray
_CHUNK = 256  # points whose recurrences run side by side


@kernel
def misses(
    series: Array,
    starts: Array,
    stops: Array,
    firsts: Array,
    counts: Array,
    times: Array,
    values: Array,
    slack: Array,
    out: Array,
) -> None:
    """out[j, i] is the most by which series[j, i] misses values[j] ± slack[j], at counts[i] times from firsts[i] on."""
    x, last, before = np.empty(_CHUNK), np.empty(_CHUNK), np.empty(_CHUNK)
    for i in range(starts.size):
        for low in range(firsts[i], firsts[i] + counts[i], _CHUNK):
            size = min(_CHUNK, firsts[i] + counts[i] - low)
            for n in range(size):
                x[n] = (times[low + n] - starts[i]) * (2 / (stops[i] - starts[i])) - 1
            for j in range(series.shape[0]):
                for n in range(size):
                    last[n] = before[n] = 0.0
                for k in range(series.shape[2] - 1, -1, -1):  # Clenshaw
                    twice, coefficient = 2.0 if k else 1.0, series[j, i, k]
                    for n in range(size):
                        last[n], before[n] = coefficient + twice * x[n] * last[n] - before[n], last[n]
                for n in range(size):
                    out[j, i] = max(out[j, i], abs(last[n] - values[j, low + n]) - slack[j, low + n])
