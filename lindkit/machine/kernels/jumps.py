"""The jump operators, stacked one below the other, applied to the columns of a factor."""

import numpy as np

from lindkit.machine.kernels.compiling import kernel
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
    row: Array,
    rows_from: int,
    rows_to: int,
) -> None:
    """out[:, first + c] = Σ f[n, j] · L_k x_j over k = active[n] and the j with j + shifts[n] ≡ c.

    X is a real view, and `real` and `imag` hold each part of f twice. `row` is workspace.
    """
    (m, lanes), width, like = X.shape, out.shape[1] - first, zeros(8)
    whole = lanes - lanes % 8
    for i in range(rows_from, rows_to):
        for place in range(np.uint64(row.size)):
            row[place] = 0
        for n in range(active.size):
            shift = 2 * shifts[n]
            for e in range(indptr[active[n] * m + i], indptr[active[n] * m + i + 1]):
                value, a = values[e], np.int64(indices[e])
                for j in range(0, whole, 8):
                    x = load(like, X, a * lanes + j)
                    x = fma(value.imag, times_i(x), times(value.real, x))
                    y = fma(load(like, real, n * lanes + j), x, load(like, row, shift + j))
                    store(row, shift + j, fma(load(like, imag, n * lanes + j), times_i(x), y))
                for j in range(whole, lanes, 2):
                    z = value * complex(real[n, j], imag[n, j]) * complex(X[a, j], X[a, j + 1])
                    row[shift + j] += z.real
                    row[shift + j + 1] += z.imag
        for c in range(width):
            total, j = 0j, 2 * c
            while j < row.size:
                total += complex(row[np.uint64(j)], row[np.uint64(j + 1)])
                j += 2 * width
            out[i, np.uint64(first + c)] = total
