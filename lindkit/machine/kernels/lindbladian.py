"""The whole Lindbladian applied to a Hermitian matrix, held as the real matrix r = Re ρ + Im ρ.

A superoperator S acts on that form as Re(S) r + Im(S) rᵀ. With A = B + iC this gives
    Aρ + ρA†  →  (B r + C rᵀ) + (B rᵀ − C r)ᵀ,
and a pair of diagonals u, v of jump operators adds u_i v̄_j ρ[i + p, j + q] to entry (i, j).
Rows are padded to a multiple of 8, with one guard row above and below for the shifted loads.
"""

from typing import Any

import numpy as np

from lindkit.machine.kernels.compiling import helper, kernel
from lindkit.machine.kernels.simd import fma, load, store, times, transpose_tile, zeros

Array = np.ndarray


@helper
def _strip(
    zero: Any,
    i: int,
    j: int,
    stride: int,
    drift: Any,
    jumps: Any,
    r: Array,
    work: Array,
    out: Array,
) -> None:
    """Row i from column j on: the straight half goes to `out`, the half to be transposed to `work`."""
    (rows, columns, values), (bands, diagonals, weights) = drift, jumps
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


@helper
def _mix(factors: Array, count: int, terms: Array, out: Array) -> None:
    """out = Σ_{j < count} factors[j] · terms[j]."""
    for place in range(0, out.size, 16):
        total = zeros(16)
        for j in range(count):
            if factors[j] != 0:
                total = fma(factors[j], load(total, terms, j * out.size + place), total)
        store(out, place, total)


@kernel
def apply(
    stride: int,
    rows: Array,
    columns: Array,
    bands: Array,
    diagonals: Array,
    value_table: Array,
    weight_table: Array,
    mixes: Array,
    sources: Array,
    targets: Array,
    earlier: Array,
    shift: float,
    damping: float,
    scratch: Array,
    phases: int,
    start: int,
    stop: int,
) -> None:
    """targets[s] = 𝓛_s r on rows [start, stop), for each s in turn. A table of one row serves every s.

    r is sources[s], or with `mixes` Σ_{j ≤ s} mixes[s, j] · sources[j]. `phases` is a bit mask, since threads
    must meet between the three. Where there are `earlier` rows, shift·r − damping·earlier[s] is added.
    """
    narrow, work = zeros(8), scratch[1]  # which runs on into scratch[2]
    for s in range(targets.shape[0]):
        row = s if weight_table.shape[0] > 1 else 0
        drift, jumps = (rows, columns, value_table[row]), (bands, diagonals, weight_table[row])
        r, out = sources[s], targets[s]
        if mixes.size:
            r = scratch[0]
            _mix(mixes[s], s + 1, sources, r)
        if phases & 1:
            for i in range(start, stop, 8):
                for j in range(0, stride, 8):
                    transpose_tile(r, (j + 1) * stride + i, work, (i + 1) * stride + j, stride)
        if phases & 2:
            for i in range(start, stop):
                j = 0
                while j < stride:
                    # At the end, one overlapping wide strip is cheaper than several narrow ones.
                    if stride >= 32 and j + 8 < stride:
                        j = min(j, stride - 32)
                        _strip(zeros(32), i, j, stride, drift, jumps, r, work, out)
                        j += 32
                    else:
                        _strip(narrow, i, j, stride, drift, jumps, r, work, out)
                        j += 8
        if phases & 4:
            for i in range(start, stop, 8):
                for j in range(0, stride, 8):
                    transpose_tile(work, r.size + (j + 1) * stride + i, work, (i + 1) * stride + j, stride)
                for place in range((i + 1) * stride, (i + 9) * stride, 8):
                    store(out, place, fma(1.0, load(narrow, work, place), load(narrow, out, place)))
        if earlier.size:
            for place in range(0, r.size, 8):
                total = fma(-damping, load(narrow, earlier, s * r.size + place), load(narrow, out, place))
                store(out, place, fma(shift, load(narrow, r, place), total))


@kernel
def pack(real: Array, stride: int, packed: Array) -> None:
    """r = Re ρ + Im ρ, from the real view of a complex matrix."""
    for i in range(real.shape[0]):
        row = np.uint64((i + 1) * stride)
        for j in range(np.uint64(real.shape[0])):
            packed[row + j] = real[i, j + j] + real[i, j + j + np.uint64(1)]


@kernel
def unpack(packed: Array, stride: int, mirrored: Array, real: Array) -> None:
    """ρ from r = Re ρ + Im ρ, into the real view of a complex matrix. `mirrored` is workspace."""
    for i in range(0, stride, 8):
        for j in range(0, stride, 8):
            transpose_tile(packed, (j + 1) * stride + i, mirrored, (i + 1) * stride + j, stride)
    for i in range(real.shape[0]):
        row = np.uint64((i + 1) * stride)
        for j in range(np.uint64(real.shape[0])):
            real[i, j + j] = 0.5 * (packed[row + j] + mirrored[row + j])
            real[i, j + j + np.uint64(1)] = 0.5 * (packed[row + j] - mirrored[row + j])
