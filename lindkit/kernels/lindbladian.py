"""The whole Lindbladian applied to a Hermitian matrix, held as the real matrix r = Re ρ + Im ρ.

A superoperator S acts on that form as Re(S) r + Im(S) rᵀ. With A = B + iC this gives
    Aρ + ρA†  →  (B r + C rᵀ) + (B rᵀ − C r)ᵀ,
and a pair of diagonals u, v of jump operators adds u_i v̄_j ρ[i + p, j + q] to entry (i, j).
Rows are padded to a multiple of 8, with one guard row above and below for the shifted loads.
"""

from typing import Any

import numpy as np

from lindkit.kernels.simd import fma, helper, kernel, load, store, times, transpose_tile, zeros

Array = np.ndarray


@helper
def _strip(
    zero: Any,
    i: int,
    j: int,
    stride: int,
    rows: Array,
    columns: Array,
    values: Array,
    bands: Array,
    diagonals: Array,
    weights: Array,
    r: Array,
    work: Array,
    out: Array,
) -> None:
    """Row i from column j on: the straight half goes to `out`, the half to be transposed to `work`."""
    origin = stride + j
    straight = crossed = zero
    for e in range(rows[2 * i], rows[2 * i + 1]):
        place = origin + columns[e] * stride
        straight = fma(values[e], load(zero, r, place), straight)
        crossed = fma(values[e], load(zero, work, place), crossed)
    for e in range(rows[2 * i + 1], rows[2 * i + 2]):
        place = origin + columns[e] * stride
        straight = fma(values[e], load(zero, work, place), straight)
        crossed = fma(-values[e], load(zero, r, place), crossed)
    for b in range(bands.shape[0]):
        left, right, shift, monomial, right_is_complex = (
            bands[b, 0], bands[b, 1], bands[b, 2], bands[b, 3], bands[b, 4]
        )  # fmt: skip
        u_re, u_im = diagonals[left + i], diagonals[left + stride + i]
        if u_re == 0 and u_im == 0:
            continue
        w_re, w_im = weights[monomial], weights[monomial + 1]
        s_re, s_im = w_re * u_re - w_im * u_im, w_re * u_im + w_im * u_re
        place = origin + i * stride + shift
        v = load(zero, diagonals, right + j)
        x = load(zero, r, place)
        if s_im == 0 and not right_is_complex:
            straight = fma(times(s_re, v), x, straight)
        else:
            v_im = load(zero, diagonals, right + stride + j)
            straight = fma(fma(s_re, v, times(s_im, v_im)), x, straight)
            straight = fma(fma(s_im, v, times(-s_re, v_im)), load(zero, work, place), straight)
    store(out, origin + i * stride, straight)
    store(work, r.size + origin + i * stride, crossed)


@kernel
def apply(
    stride: int,
    rows: Array,
    columns: Array,
    values: Array,
    bands: Array,
    diagonals: Array,
    weights: Array,
    r: Array,
    work: Array,
    out: Array,
    phases: int,
    start: int,
    stop: int,
) -> None:
    """out = 𝓛 r on rows [start, stop). `phases` is a bit mask, since threads must meet between the three."""
    narrow = zeros(8)
    if phases & 1:
        for i in range(start, stop, 8):
            for j in range(0, stride, 8):
                transpose_tile(r, (j + 1) * stride + i, work, (i + 1) * stride + j, stride)
    if phases & 2:
        for i in range(start, stop):
            j = 0
            while j + 32 <= stride:
                _strip(
                    zeros(32), i, j, stride, rows, columns, values, bands, diagonals, weights, r, work, out
                )
                j += 32
            if 0 < j < stride - 8:  # one overlapping wide strip is cheaper than several narrow ones
                _strip(
                    zeros(32),
                    i,
                    stride - 32,
                    stride,
                    rows,
                    columns,
                    values,
                    bands,
                    diagonals,
                    weights,
                    r,
                    work,
                    out,
                )
                continue
            while j < stride:
                _strip(narrow, i, j, stride, rows, columns, values, bands, diagonals, weights, r, work, out)
                j += 8
    if phases & 4:
        for i in range(start, stop, 8):
            for j in range(0, stride, 8):
                transpose_tile(work, r.size + (j + 1) * stride + i, work, (i + 1) * stride + j, stride)
            for place in range((i + 1) * stride, (i + 9) * stride, 8):
                store(out, place, fma(1.0, load(narrow, work, place), load(narrow, out, place)))
