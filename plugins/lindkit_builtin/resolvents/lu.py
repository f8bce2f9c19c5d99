import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import get_lapack_funcs

from lindkit import Cost, Profile, Resolvent, SolverError, Superoperator
from lindkit.machine import costs

# A diagonal pivot is kept unless another is this much larger. That preserves the ordering's low fill.
_PIVOT_THRESHOLD = 0.01
_BUILDING_BYTES = 200  # for each entry of 𝓛, while its terms are sorted
_FACTOR_BYTES = 24  # for each entry of the factors, with its index and SuperLU's room to grow


class Lu(Resolvent):
    """LU factors of the explicit z − 𝓛, by SuperLU or, where it is small, by LAPACK. They are kept while z stays.

    It works to round-off, whatever the tolerance and the gap. The factors fill in as 𝓛's bandwidth grows, so it
    suits one mode, or a conserved number.
    """

    name = "lu"

    def solve(self, operator: Superoperator, z: complex, b: np.ndarray, tol: float) -> np.ndarray:
        if operator.cache.get(Lu, (None,))[0] != z:
            operator.cache.pop(Lu, None)  # so that two sets of factors never share the memory
            operator.cache[Lu] = z, _factored(operator.matrix(), z if z.imag else z.real)
        inverse = operator.cache[Lu][1]
        if b.dtype.kind == "c" and not z.imag:
            return inverse(b.real) + 1j * inverse(b.imag)
        return inverse(b)

    def estimate(self, profile: Profile) -> Cost:
        m, n, band = profile.dimension, profile.entries, profile.bandwidth
        in_row = 2 * profile.nonzeros / m + (profile.jump_nonzeros / m) ** 2 / max(profile.jumps, 1)
        fill = n * min(band, 10 * math.sqrt(band) + band**2 / max(profile.block_size, 1) * 3)
        seconds = costs.SPARSE_FACTORS.seconds(n, n * in_row, n / max(profile.block_size, 1), band)
        return Cost(seconds, _BUILDING_BYTES * n * in_row + _FACTOR_BYTES * fill)


def _factored(L: Any, z: complex) -> Callable[[np.ndarray], np.ndarray]:
    n = L.shape[0]
    if isinstance(L, np.ndarray):
        shifted = z * np.eye(n) - L
        factor, substitute = get_lapack_funcs(("getrf", "getrs"), (shifted,))
        factors, pivots, singular = factor(shifted, overwrite_a=True)
        if singular:
            raise SolverError(f"lu found z − 𝓛 singular at z = {z:.3g}")
        return lambda b: substitute(factors, pivots, b)[0]
    from scipy.sparse.linalg import splu

    try:
        return splu(
            (z * sp.eye_array(n, format="csr") - L).tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=_PIVOT_THRESHOLD,
        ).solve
    except (RuntimeError, MemoryError) as error:
        raise SolverError(f"lu could not factorise z − 𝓛 at z = {z:.3g}: {error}") from error
