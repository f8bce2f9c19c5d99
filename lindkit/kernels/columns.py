"""Passes over the columns of a row-major block, whose short rows make NumPy slow."""

import numpy as np

from lindkit.kernels.simd import kernel

Array = np.ndarray


@kernel
def add_squares(real: Array, sums: Array) -> None:
    for i in range(real.shape[0]):
        for j in range(np.uint64(real.shape[1])):
            sums[j] += real[i, j] * real[i, j]


@kernel
def gather(X: Array, columns: Array, out: Array, start: int) -> None:
    """out[:, start + c] = X[:, columns[c]]."""
    for i in range(X.shape[0]):
        for c in range(np.uint64(columns.size)):
            out[i, np.uint64(start) + c] = X[i, np.uint64(columns[c])]
