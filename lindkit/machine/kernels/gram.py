"""X†X for a tall block of few columns, where BLAS spends longer packing than multiplying."""

import numpy as np

from lindkit.machine.kernels.compiling import helper, kernel
from lindkit.machine.kernels.simd import fma, load, store, zeros

Array = np.ndarray
_ROWS_IN_CACHE = 64


@helper
def _add_tile(real: Array, rows: range, down: int, across: int, sums: Array, place: int) -> None:
    """The 4 × 8 products of the columns from `down` with those from `across`, added to a tile of `sums`."""
    zero, stride = zeros(8), sums.shape[1]
    s0 = s1 = s2 = s3 = zero  # more would not fit the registers of AVX2
    for i in rows:
        x, own = load(zero, real, i * real.shape[1] + across), real[i, down:]
        s0, s1, s2, s3 = fma(own[0], x, s0), fma(own[1], x, s1), fma(own[2], x, s2), fma(own[3], x, s3)
    for total in (s0, s1, s2, s3):
        store(sums, place, fma(1.0, total, load(zero, sums, place)))
        place += stride


@kernel
def gram(real: Array, sums: Array, out: Array) -> None:
    """out = X†X, both as real views, for at least four columns.

    `sums` is a square of zeros, as wide as `real` rounded up to a multiple of 8. The last tile overlaps the
    one before it, so that no load leaves its row.
    """
    (m, width), padded = real.shape, sums.shape[1]
    for start in range(0, m, _ROWS_IN_CACHE):
        rows = range(start, min(start + _ROWS_IN_CACHE, m))
        for q in range(0, padded, 8):
            across = min(q, width - 8)
            for p in range(0, across + 8, 4):
                _add_tile(real, rows, min(p, width - 4), across, sums, p * padded + q)
    for a in range(0, width, 2):
        p = a if a < width - width % 4 else a + 2
        for b in range(a, width, 2):
            q = b if b < padded - 8 else b + padded - width
            out[a // 2, b] = out[b // 2, a] = sums[p, q] + sums[p + 1, q + 1]
            imaginary = sums[p, q + 1] - sums[p + 1, q]
            out[a // 2, b + 1], out[b // 2, a + 1] = imaginary, -imaginary
