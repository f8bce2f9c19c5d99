"""Sums of sandwiches s·BρC† as entries of 𝓛, in memory that follows the sum and not the number of its terms.

Row (i, j) of a sandwich has s·B[i, k]·C̄[j, l] in column (k, l). So the sum is one matrix product, of the operators
flattened over (i, k) with those flattened over (j, l).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lindkit import blocks
from lindkit.equation.explicit.entries import Entries
from lindkit.model.operators import Matrix, places

# BLAS takes the product where it needs at most this many times the multiplications, or less than SciPy's checks do.
_DENSE_GAIN, _ALWAYS_DENSE = 10, 2**18


class Operators(NamedTuple):
    """The entries of m × m matrices, in the order of `which` matrix they are of."""

    which: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class Sandwiches(NamedTuple):
    owners: np.ndarray  # the sum that each belongs to
    left: np.ndarray  # the numbers of B and C among the operators
    right: np.ndarray
    factors: np.ndarray


def members(groups: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of places p and q with wanted[p] = groups[q]. The groups ascend."""
    starts = groups.searchsorted(wanted)
    counts = groups.searchsorted(wanted, "right") - starts
    p = np.arange(len(wanted)).repeat(counts)
    return p, np.arange(len(p)) + (starts + counts - counts.cumsum())[p]


def summed(
    operators: Operators, sandwiches: Sandwiches, entries: Entries
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The owner, row, column and value of each entry of the real matrices that act on `entries`.

    On r = Re ρ + Im ρ, a complex entry acts as its real part on r[k, l] and its imaginary part on r[l, k].
    """
    (which, rows, columns, values), m = operators, entries.dimension
    (s, b), (t, c) = members(which, sandwiches.left), members(which, sandwiches.right)
    # The inner index also holds the sector of row i, which meets only the rows j that it can be reached with.
    sectors, partners = np.nonzero(entries.linked)
    copies, own = members(sectors, entries.sectors[rows[c]])
    count, t, c = len(entries.linked), t[copies], c[copies]
    lefts, across = np.unique((sandwiches.owners[s] * m + rows[b]) * m + columns[b], return_inverse=True)
    rights, down = np.unique(rows[c] * m + columns[c], return_inverse=True)
    p, q, products = _product(
        (sandwiches.factors[s] * values[b], (across, s * count + entries.sectors[rows[b]])),
        (values[c].conj(), (t * count + partners[own], down)),
        (len(lefts), len(sandwiches.left) * count, len(rights)),
    )
    (owners, i, k), (j, l) = (lefts // (m * m), lefts // m % m, lefts % m), np.divmod(rights, m)
    row, k, l = entries.places[i[p], j[q]], k[p], l[q]
    column = np.concatenate([entries.places[k, l], entries.places[l, k]])
    parts = np.concatenate([products.real, products.imag])
    kept = np.flatnonzero((parts != 0) & (column < entries.size))  # a jump may also lead here from outside
    source = kept % max(len(row), 1)
    return owners[p[source]], row[source], column[kept], parts[kept]


_Triplets = tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]


def _product(left: _Triplets, right: _Triplets, sizes: tuple[int, int, int]) -> tuple[np.ndarray, ...]:
    """The rows, columns and values of a product of two sparse matrices."""
    height, inner, width = sizes
    needed = np.bincount(right[1][0], minlength=inner)[left[1][1]].sum()
    if height * inner * width > max(_DENSE_GAIN * needed, _ALWAYS_DENSE):
        product = (sp.csr_array(left, (height, inner)) @ sp.csr_array(right, (inner, width))).tocoo()
        return product.row, product.col, product.data
    B, C = np.zeros((height, inner), dtype=complex), np.zeros((inner, width), dtype=complex)
    np.add.at(B, left[1], left[0])
    np.add.at(C, right[1], right[0])
    product = blocks.interruptible_product(B, C)
    filled = product.nonzero()
    return *filled, product[filled]


def jump_sizes(operators: Sequence[Matrix], pairs: np.ndarray, n: int) -> tuple[float, float]:
    """Bounds on the entries that jumps put into n rows of 𝓛, and on the multiplications that sum them.

    pairs: each sandwich's left and right operator, and the number of its weight.
    """
    (left, right, weights), union = pairs.T, np.zeros(operators[0].shape, dtype=bool)
    counts, longest = np.empty((2, len(operators)))
    for p, B in enumerate(operators):
        rows, columns = places(B)
        union[rows, columns], counts[p], longest[p] = True, len(rows), np.bincount(rows, minlength=1).max()
    products = np.minimum(counts[left] * counts[right], n * longest[left] * longest[right]).sum()
    lengths = np.count_nonzero(union, axis=1)
    of_union = min(int(lengths.sum()) ** 2, n * int(lengths.max()) ** 2)
    return float(min(products, len(set(weights.tolist())) * of_union)), float(products)
