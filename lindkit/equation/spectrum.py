"""Bounds on the spectrum of a weighted sum of Hermitian matrices."""

import numpy as np
import scipy.sparse as sp

from lindkit.operators import Matrix


class SpectralBounds:
    """Gershgorin's discs, found once for each matrix and added row by row for any weights.

    A dense matrix has useless discs, so it enters with its true eigenvalue range (Weyl's inequality).
    """

    def __init__(self, matrices: dict[int, Matrix], dimension: int) -> None:
        self._indices = np.array(list(matrices), dtype=int)
        centres = np.zeros((len(matrices), dimension))
        radii = np.zeros_like(centres)
        for j, M in enumerate(matrices.values()):
            if sp.issparse(M):
                rows = np.repeat(np.arange(dimension), np.diff(M.indptr))
                centres[j] = M.diagonal().real
                radii[j] = np.bincount(rows, np.abs(M.data) * (rows != M.indices), dimension)
            else:
                low, high = np.linalg.eigvalsh(M)[[0, -1]]
                centres[j], radii[j] = (high + low) / 2, (high - low) / 2
        # One product then gives the upper ends of the discs, and their lower ends negated.
        self._ends = np.block([[-centres, centres], [radii, radii]])
        self._fixed = self._interval(np.ones(len(matrices))) if set(matrices) <= {0} else None

    def _interval(self, weights: np.ndarray) -> tuple[float, float]:
        low, high = (
            (np.concatenate([weights, np.abs(weights)]) @ self._ends).reshape(2, -1).max(axis=1).tolist()
        )
        return -low, high

    def interval(self, weights: np.ndarray) -> tuple[float, float]:
        if self._fixed is None:
            return self._interval(weights[self._indices])
        low, high = self._fixed[0] * float(weights[0]), self._fixed[1] * float(weights[0])
        return (low, high) if low <= high else (high, low)

    def norms(self, weight_count: int) -> np.ndarray:
        """A bound on the norm of the matrix of each weight."""
        norms = np.zeros(weight_count)
        norms[self._indices] = (self._ends[: len(self._indices)] + self._ends[len(self._indices) :]).max(
            axis=1
        )
        return norms
