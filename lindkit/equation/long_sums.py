"""A jump L(t) = Σ f_a(t) B_a of so many terms that a matrix for each pair of them would cost too much."""

import numpy as np
import scipy.sparse as sp

from lindkit.model.operators import Matrix, to_dense

# Up to this many terms, a product for each pair costs no more than summing them first.
_MOST_PAIRED = 4


class LongSum:
    """Its decay γL†L is weighted entry by entry, and its sandwich takes three products whatever the count."""

    def __init__(
        self, operators: dict[int, Matrix], rate: int, monomials: dict[tuple[int, int], int]
    ) -> None:
        self.operators = np.array([to_dense(B) for B in operators.values()])
        self._functions, self._rate = np.array(list(operators)), rate
        self._monomials = np.array([[monomials[a, b] for b in operators] for a in operators])
        pattern = np.abs(self.operators).sum(axis=0)
        self._rows, self._columns = np.nonzero(np.triu(pattern.T @ pattern))
        self.weight_count = 2 * len(self._rows)

    @classmethod
    def of(
        cls, operators: dict[int, Matrix], rate: int, monomials: dict[tuple[int, int], int]
    ) -> "LongSum | None":
        """None where the pairs of terms are fewer than the entries that would stand for them."""
        if len(operators) <= _MOST_PAIRED:
            return None
        long_sum = cls(operators, rate, monomials)
        return long_sum if long_sum.weight_count < 2 * len(monomials) else None

    def decay_matrices(self) -> dict[int, Matrix]:
        """The Hermitian matrices that the real and imaginary parts of `decay_entries` weight, in turn."""
        shape, matrices = self.operators.shape[1:], {}
        for k, (i, j) in enumerate(zip(self._rows, self._columns, strict=True)):
            for index, entry in enumerate([1 + 0j] if i == j else [1 + 0j, 1j], 2 * k):
                M = np.zeros(shape, dtype=complex)
                M[j, i], M[i, j] = entry.conjugate(), entry
                matrices[index] = sp.csr_array(M)
        return matrices

    def decay_entries(self, values: np.ndarray) -> np.ndarray:
        """The upper triangle of γL†L, for the functions' values along the last axis."""
        L = np.tensordot(values.take(self._functions, -1), self.operators, 1)
        G = L.conj().swapaxes(-1, -2) @ L
        return np.ascontiguousarray(G[..., self._rows, self._columns]) * values[..., self._rate, None]

    def sandwich(self, weights: np.ndarray, rho: np.ndarray, backward: bool) -> np.ndarray:
        """Σ w_ab B_a ρ B_b†, or Σ w_ab B_b† ρ B_a backward, for any combination of weights."""
        B, m = self.operators, len(rho)
        mixed = (weights.view(complex)[self._monomials].T @ B.reshape(len(B), -1)).reshape(B.shape)
        if backward:
            return B.reshape(-1, m).conj().T @ (rho @ mixed).reshape(-1, m)
        return np.tensordot(mixed @ rho, B.conj(), ([0, 2], [0, 2]))
