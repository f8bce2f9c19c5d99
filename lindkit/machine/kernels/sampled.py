"""Tr(Z† D P) for many sparse D at once, without forming any DP."""

import numpy as np

from lindkit.machine.kernels.compiling import kernel
from lindkit.machine.kernels.simd import fma, load, store, times, times_i, zeros

Array = np.ndarray


@kernel
def sampled(
    starts: Array, rows: Array, columns: Array, values: Array, Z: Array, P: Array, out: Array
) -> None:
    """out[c] = Re Σ values[e] ⟨Z[rows[e]], P[columns[e]]⟩ for e from starts[c] to starts[c + 1].

    Z and P are real views of row-major blocks. `out` has eight spare places at its end.
    """
    width, spare = Z.shape[1], starts.size - 1
    whole = width - width % 8
    for c in range(spare):
        sums, total = zeros(8), 0.0
        for e in range(starts[c], starts[c + 1]):
            i, j, a, b = np.int64(rows[e]), np.int64(columns[e]), values[e].real, values[e].imag
            for k in range(0, whole, 8):
                p = load(sums, P, j * width + k)
                sums = fma(load(sums, Z, i * width + k), fma(b, times_i(p), times(a, p)), sums)
            for k in range(whole, width, 2):
                total += Z[i, k] * (a * P[j, k] - b * P[j, k + 1]) + Z[i, k + 1] * (
                    a * P[j, k + 1] + b * P[j, k]
                )
        store(out, spare, sums)
        for lane in range(8):
            total += out[spare + lane]
        out[c] = total


@kernel
def elements(indptr: Array, indices: Array, values: Array, left: Array, right: Array, out: Array) -> None:
    """out[a, b] = Re ⟨left[a, b], M right[a, b]⟩ for a CSR matrix M."""
    for a in range(out.shape[0]):
        for b in range(out.shape[1]):
            x, y, total = left[a, b], right[a, b], 0.0
            for i in range(np.uint64(x.size)):
                row = values.dtype.type(0)
                for e in range(indptr[i], indptr[i + np.uint64(1)]):
                    row += values[e] * y[indices[e]]
                total += x[i].real * row.real + x[i].imag * row.imag
            out[a, b] = total
