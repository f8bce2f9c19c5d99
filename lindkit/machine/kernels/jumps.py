"""The jump operators, stacked one below the other, applied to the columns of a factor."""

import numpy as np

from lindkit.machine.kernels.compiling import kernel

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
