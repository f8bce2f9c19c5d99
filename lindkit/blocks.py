"""Products of tall, row-major complex blocks, on lindkit's threads. For the core and for plugins.

Blocks are cut by their size alone, so the results do not depend on the number of threads.
"""

import numpy as np

from lindkit import threads

__all__ = ["column_weights", "gram", "multiply"]

# Waking a thread costs about as much as this many complex multiply-adds.
_WORTH_A_THREAD = 1e6
_MOST_PIECES = 8


def _row_ranges(rows: int, work: float) -> list[slice]:
    pieces = 1
    if work >= 2 * _WORTH_A_THREAD and threads.blas_is_serial():
        pieces = _MOST_PIECES if rows >= 1024 * _MOST_PIECES else 2
    return [slice(rows * i // pieces, rows * (i + 1) // pieces) for i in range(pieces)]


def column_weights(X: np.ndarray) -> np.ndarray:
    """The squared norm of each column."""
    real = np.ascontiguousarray(X, dtype=complex).view(float)
    squares = np.einsum("ij,ij->j", real, real)
    return squares[::2] + squares[1::2]


def gram(X: np.ndarray) -> np.ndarray:
    """X†X."""
    # On the real view NumPy calls the symmetric product, with no conjugated copy and without the GIL.
    real = np.ascontiguousarray(X, dtype=complex).view(float)
    return _from_real_products(real, real, X.size * X.shape[1] / 2)


def inner(X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """X†Y."""
    left, right = (np.ascontiguousarray(B, dtype=complex).view(float) for B in (X, Y))
    return _from_real_products(left, right, X.size * Y.shape[1])


def _from_real_products(left: np.ndarray, right: np.ndarray, work: float) -> np.ndarray:
    parts = threads.each(lambda rows: left[rows].T @ right[rows], _row_ranges(len(left), work))
    S = sum(parts[1:], parts[0])
    G = np.empty((S.shape[0] // 2, S.shape[1] // 2), dtype=complex)
    np.add(S[::2, ::2], S[1::2, 1::2], out=G.real)
    np.subtract(S[::2, 1::2], S[1::2, ::2], out=G.imag)
    return G


def multiply(X: np.ndarray, W: np.ndarray) -> np.ndarray:
    """XW, row-major."""
    out = np.empty((X.shape[0], W.shape[1]), dtype=complex)
    W = np.ascontiguousarray(W, dtype=complex)
    threads.each(
        lambda rows: np.matmul(X[rows], W, out=out[rows]), _row_ranges(X.shape[0], X.size * W.shape[1])
    )
    return out


def triangle(X: np.ndarray) -> np.ndarray:
    """R of X = QR."""
    return np.asarray(np.linalg.qr(X, mode="r"))


def aligned_zeros(size: int) -> np.ndarray:
    """Doubles that start on a cache line, as the kernels' vectors want them."""
    raw = np.zeros(size + 8)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + size]
