"""Passes over the columns of a row-major block, whose short rows make NumPy slow."""

import numpy as np

from lindkit.machine.kernels.compiling import kernel

Array = np.ndarray


@kernel
def add_squares(real: Array, sums: Array) -> None:
    for i in range(real.shape[0]):
        for j in range(np.uint64(real.shape[1])):
            sums[j] += real[i, j] * real[i, j]


@kernel
def add_weighted_squares(factors: Array, real: Array, squares: Array, sums: Array) -> None:
    """sums[k, j] += Σ_i factors[i, k] · |X[i, j]|², from X's real view. `squares` is workspace."""
    for i in range(real.shape[0]):
        for j in range(np.uint64(squares.size)):
            a, b = real[i, j + j], real[i, j + j + np.uint64(1)]
            squares[j] = a * a + b * b
        for k in range(sums.shape[0]):
            factor = factors[i, k]
            if factor != 0:
                for j in range(np.uint64(squares.size)):
                    sums[k, j] += factor * squares[j]


@kernel
def gather(X: Array, columns: Array, scale: float, out: Array, start: int) -> None:
    """out[:, start + c] = scale · X[:, columns[c]]."""
    for i in range(X.shape[0]):
        for c in range(np.uint64(columns.size)):
            x = X[i, np.uint64(columns[c])]
            out[i, np.uint64(start) + c] = complex(scale * x.real, scale * x.imag)
