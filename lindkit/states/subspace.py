"""The levels that a run is confined to, and the way between them and the whole space."""

from typing import Any

import numpy as np

from lindkit.model.operators import Dims
from lindkit.states.dense import DenseState, around_matrix
from lindkit.states.factored import around_factor

# A matrix of more levels than this, most of them empty, goes back to the user as a factor.
_MOST_EMPTY_LEVELS = 256


class Subspace:
    """`levels` ascend. Where they are all of them, nothing is copied."""

    def __init__(self, levels: np.ndarray, dimension: int, dims: Dims | None) -> None:
        self.levels, self.dimension, self.dims = levels, dimension, dims
        self.is_whole = len(levels) == dimension
        self.is_narrow = dimension > _MOST_EMPTY_LEVELS and 2 * len(levels) <= dimension

    def matrices(self, own: np.ndarray) -> np.ndarray:
        """Any stack of matrices on the levels, in the whole space."""
        if self.is_whole:
            return own
        whole = np.zeros((*own.shape[:-2], self.dimension, self.dimension), dtype=complex)
        whole[..., self.levels[:, None], self.levels] = own
        return whole

    def factors(self, own: np.ndarray) -> np.ndarray:
        """The same for a stack of factors."""
        if self.is_whole:
            return own
        whole = np.zeros((*own.shape[:-2], self.dimension, own.shape[-1]), dtype=complex)
        whole[..., self.levels, :] = own
        return whole

    def taken_from(self, part: Any, levels: np.ndarray) -> Any:
        """A part on these other levels, which hold all that it occupies, as a part on this subspace."""
        if np.array_equal(levels, self.levels):
            return part
        _, here, there = np.intersect1d(self.levels, levels, return_indices=True)
        count, dims = len(self.levels), self.dims if self.is_whole else None
        if isinstance(part, DenseState):
            matrix = np.zeros((count, count), dtype=complex)
            matrix[np.ix_(here, here)] = part.matrix[np.ix_(there, there)]
            return around_matrix(matrix, dims)
        factor = np.zeros((count, part.rank), dtype=complex)
        factor[here] = part.factor[there]
        return around_factor(factor, dims)
