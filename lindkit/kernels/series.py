"""A polynomial of the sparse generator applied to a block: product, recurrence and sum in one pass.

The block is cut into tiles of 4, 8 or 16 columns. A tile runs the whole series by itself, so it stays
in cache, threads never wait for each other, and a light tile stops at a lower degree.
"""

from typing import Any

import numpy as np

from lindkit.kernels.simd import fma, helper, kernel, load, store, times, times_i, zeros

Array = np.ndarray


@helper
def _recur(
    zero: Any,
    lanes: int,
    matrix: Any,
    work: Array,
    current: int,
    previous: int,
    total: int,
    damping: float,
    coefficient: complex,
) -> None:
    """previous ← A·current − damping·previous, then total += coefficient·previous."""
    indptr, indices, real, imag, diagonal = matrix
    only_imaginary = real.size == 0  # a real Hamiltonian and diagonal decay: half the arithmetic
    for i in range(diagonal.size):
        row = i * lanes
        x = load(zero, work, current + row)
        u = fma(diagonal[i].real, x, times(-damping, load(zero, work, previous + row)))
        v = times(diagonal[i].imag, x)
        if only_imaginary:
            for e in range(indptr[i], indptr[i + 1]):
                v = fma(imag[e], load(zero, work, current + indices[e] * lanes), v)
        else:
            for e in range(indptr[i], indptr[i + 1]):
                x = load(zero, work, current + indices[e] * lanes)
                u = fma(real[e], x, u)
                v = fma(imag[e], x, v)
        y = fma(1.0, times_i(v), u)
        store(work, previous + row, y)
        u = fma(coefficient.real, y, load(zero, work, total + row))
        store(work, total + row, fma(coefficient.imag, times_i(y), u))


@kernel
def series(
    indptr: Array,
    indices: Array,
    real: Array,
    imag: Array,
    diagonal: Array,
    block: Array,
    out: Array,
    tiles: Array,
    coefficients: Array,
    eccentricity: float,
    tails: Array,
    allowed: float,
    repeats: int,
    work: Array,
) -> int:
    """out = (Σ c_k F_k(A))^repeats · block on the given tiles; returns the number of column products.

    `block` and `out` are real views. A tile stops at the first degree k with tails[k]·‖tile‖ ≤ allowed.
    """
    m, matrix = diagonal.size, (indptr, indices, real, imag, diagonal)
    products = 0
    for tile in range(tiles.shape[0]):
        first, width = 2 * tiles[tile, 0], 2 * tiles[tile, 1]
        lanes = 8 if width <= 8 else 16 if width <= 16 else 32
        size = m * lanes
        total = 2 * size + 16  # the odd gaps keep the three arrays out of each other's cache sets
        for i in range(m):
            for j in range(np.uint64(width)):
                work[np.uint64(total + i * lanes) + j] = block[i, np.uint64(first) + j]
            for j in range(np.uint64(width), np.uint64(lanes)):
                work[np.uint64(total + i * lanes) + j] = 0.0
        narrow = zeros(8)
        for _ in range(repeats):
            current, previous = 0, size + 8
            squares = narrow
            for place in range(0, size, 8):
                x = load(narrow, work, total + place)
                squares = fma(x, x, squares)
                store(work, current + place, x)
                store(work, previous + place, narrow)
                x = fma(coefficients[0].imag, times_i(x), times(coefficients[0].real, x))
                store(work, total + place, x)
            store(work, size, squares)
            weight = 0.0
            for lane in range(8):
                weight += work[size + lane]
            norm = np.sqrt(weight)
            for k in range(1, coefficients.size):
                if tails[k - 1] * norm <= allowed:
                    break
                damping = 2 * eccentricity if k == 2 else eccentricity
                c = coefficients[k]
                if lanes == 32:
                    _recur(zeros(32), 32, matrix, work, current, previous, total, damping, c)
                elif lanes == 16:
                    _recur(zeros(16), 16, matrix, work, current, previous, total, damping, c)
                else:
                    _recur(narrow, 8, matrix, work, current, previous, total, damping, c)
                current, previous = previous, current
                products += width // 2
        for i in range(m):
            for j in range(np.uint64(width)):
                out[i, np.uint64(first) + j] = work[np.uint64(total + i * lanes) + j]
    return products


@kernel
def combine(starts: Array, places: Array, values: Array, weights: Array, out: Array) -> None:
    """out[s] += Σ_j weights[s, j] · piece j, each piece being a run of (place, value) entries."""
    for s in range(weights.shape[0]):
        for j in range(weights.shape[1]):
            for e in range(starts[j], starts[j + 1]):
                out[s, places[e]] += weights[s, j] * values[e]
