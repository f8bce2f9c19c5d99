"""Bounds on the spectrum of a weighted sum of Hermitian matrices."""

import numpy as np

from lindkit.model.operators import Matrix, is_full, row_numbers


class SpectralBounds:
    """Gershgorin's discs, found once for each matrix and added row by row for any weights.

    A dense matrix has useless discs, so it enters with its true eigenvalue range (Weyl's inequality).
    """

    def __init__(self, matrices: dict[int, Matrix], dimension: int) -> None:
        self._indices = np.array(list(matrices), dtype=int)
        # One product with this gives the upper ends of the discs, and their lower ends negated.
        self._ends = np.zeros((2 * len(matrices), 2 * dimension))
        centres, radii = self._ends[: len(matrices), dimension:], self._ends[len(matrices) :, dimension:]
        for j, M in enumerate(matrices.values()):
            if not isinstance(M, np.ndarray):
                rows = row_numbers(M)
                on_diagonal = rows == M.indices
                centres[j] = np.bincount(rows, M.data.real * on_diagonal, dimension)
                radii[j] = np.bincount(rows, np.abs(M.data) * ~on_diagonal, dimension)
            elif not is_full(M):
                centres[j] = diagonal = M.diagonal().real
                radii[j] = np.add.reduce(np.abs(M), axis=1) - np.abs(diagonal)
            else:
                low, high = np.linalg.eigvalsh(M)[[0, -1]]
                centres[j], radii[j] = (high + low) / 2, (high - low) / 2
        self._ends[:, :dimension] = np.concatenate([-centres, radii])
        # The interval at any time, where nothing depends on time.
        self.fixed = self._interval(np.ones(len(matrices))) if set(matrices) <= {0} else None

    def _interval(self, weights: np.ndarray) -> tuple[float, float]:
        ends = np.concatenate([weights, np.abs(weights)]).dot(self._ends)
        low, high = np.maximum.reduce(ends.reshape(2, -1), axis=1).tolist()
        return -low, high

    def interval(self, weights: np.ndarray) -> tuple[float, float]:
        if self.fixed is None:
            return self._interval(weights[self._indices])
        low, high = self.fixed[0] * float(weights[0]), self.fixed[1] * float(weights[0])
        return (low, high) if low <= high else (high, low)

    def norms(self, weight_count: int) -> np.ndarray:
        """A bound on the norm of the matrix of each weight."""
        norms = np.zeros(weight_count)
        norms[self._indices] = (self._ends[: len(self._indices)] + self._ends[len(self._indices) :]).max(
            axis=1
        )
        return norms
