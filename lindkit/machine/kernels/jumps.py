"""The jump operators, stacked one below the other, applied to the columns of a factor."""

from typing import Any

import numpy as np

from lindkit.machine.kernels.compiling import helper, kernel
from lindkit.machine.kernels.simd import fma, load, store, times, times_i, zeros

Array = np.ndarray


@kernel
def jump_weights(
    indptr: Array,
    indices: Array,
    values: Array,
    X: Array,
    row: Array,
    weights: Array,
    rows_from: int,
    rows_to: int,
) -> None:
    """weights[k, j] += ‖L_k x_j‖² over some rows, without storing any L_k X."""
    m, r = X.shape
    for i in range(rows_from, rows_to):
        for k in range(weights.shape[0]):
            start, stop = indptr[k * m + i], indptr[k * m + i + 1]
            if stop - start == 1:
                size, a = values[start].real ** 2 + values[start].imag ** 2, indices[start]
                for j in range(r):
                    weights[k, j] += size * (X[a, j].real ** 2 + X[a, j].imag ** 2)
            elif stop > start:
                for j in range(r):
                    row[j] = 0
                for e in range(start, stop):
                    value, a = values[e], indices[e]
                    for j in range(r):
                        row[j] += value * X[a, j]
                for j in range(r):
                    weights[k, j] += row[j].real ** 2 + row[j].imag ** 2


@kernel
def jump_columns(
    indptr: Array,
    indices: Array,
    values: Array,
    X: Array,
    starts: Array,
    wanted: Array,
    scale: float,
    out: Array,
    first: int,
    rows_from: int,
    rows_to: int,
) -> None:
    """out[:, first + c] = scale · L_k x_j for wanted[c] = k·r + j, with c from starts[k] to starts[k + 1]."""
    (m, r), shift = X.shape, np.uint64(first)
    for i in range(rows_from, rows_to):
        for c in range(np.uint64(wanted.size)):
            out[i, shift + c] = 0
        for k in range(starts.size - 1):
            if starts[k] == starts[k + 1]:
                continue
            for e in range(indptr[k * m + i], indptr[k * m + i + 1]):
                value, a = scale * values[e], indices[e]
                for c in range(np.uint64(starts[k]), np.uint64(starts[k + 1])):
                    out[i, shift + c] += value * X[a, np.uint64(wanted[c] - k * r)]


@helper
def _add_product(
    like: Any,
    value: complex,
    X: Array,
    source: int,
    real: Array,
    imag: Array,
    at: int,
    sums: Array,
    place: int,
) -> None:
    """sums[place] += value · f[at] · X[source], for a vector of columns."""
    x = load(like, X, source)
    x = fma(value.imag, times_i(x), times(value.real, x))
    y = fma(load(like, real, at), x, load(like, sums, place))
    store(sums, place, fma(load(like, imag, at), times_i(x), y))


@kernel
def jump_sums(
    indptr: Array,
    indices: Array,
    values: Array,
    X: Array,
    active: Array,
    shifts: Array,
    real: Array,
    imag: Array,
    out: Array,
    first: int,
    sums: Array,
    rows_from: int,
    rows_to: int,
) -> None:
    """out[:, first + c] = Σ f[n, j] · L_k x_j over k = active[n] and the j with j + shifts[n] ≡ c.

    X and `out` are real views, and `real` and `imag` hold each part of f twice. `sums` is workspace for some
    rows: within one row, each jump would wait for the overlapping stores of the last.
    """
    (m, lanes), (height, stride), four, one = X.shape, sums.shape, zeros(8), zeros(2)
    whole, width, flat = lanes - lanes % 8, out.shape[1] // 2 - first, sums.reshape(-1)
    for top in range(rows_from, rows_to, height):
        bottom = min(top + height, rows_to)
        for place in range(np.uint64(flat.size)):
            flat[place] = 0
        for n in range(active.size):
            pointers = indptr[active[n] * m :]
            for i in range(top, bottom):
                row = (i - top) * stride + 2 * shifts[n]
                for e in range(pointers[np.uint64(i)], pointers[np.uint64(i + 1)]):
                    value, source = values[e], np.int64(indices[e]) * lanes
                    for j in range(0, whole, 8):
                        _add_product(four, value, X, source + j, real, imag, n * lanes + j, flat, row + j)
                    for j in range(whole, lanes, 2):
                        _add_product(one, value, X, source + j, real, imag, n * lanes + j, flat, row + j)
        for i in range(top, bottom):
            for c in range(width):
                total, j = one, 2 * c
                while j < stride:
                    total = fma(1.0, load(total, flat, (i - top) * stride + j), total)
                    j += 2 * width
                store(out, i * out.shape[1] + 2 * (first + c), total)
