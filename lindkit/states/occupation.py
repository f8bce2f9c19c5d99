"""Which entries of an input are not zero. Its eigenvectors would not tell, since they mix equal weights."""

from collections.abc import Hashable

import numpy as np

from lindkit.model.operators import Matrix, places


class Occupation:
    def __init__(self, array: Matrix, is_factor: bool) -> None:
        self._pattern, self._is_factor = array != 0 if isinstance(array, np.ndarray) else array, is_factor

    def key(self) -> Hashable:
        """Equal for inputs with the same pattern."""
        pattern = self._pattern
        stored = (
            [np.packbits(pattern)] if isinstance(pattern, np.ndarray) else [pattern.indptr, pattern.indices]
        )
        return self._is_factor, pattern.shape, *(array.tobytes() for array in stored)

    def levels(self) -> np.ndarray:
        """The rows of ρ that are not zero, perhaps more than once."""
        if not isinstance(self._pattern, np.ndarray):
            return np.concatenate(places(self._pattern))
        rows = self._pattern.any(axis=1)
        return np.flatnonzero(rows if self._is_factor else rows | self._pattern.any(axis=0))

    def pairs(self, labels: np.ndarray, count: int, most: int) -> list[tuple[int, int]] | None:
        """The pairs a ≤ b of sectors between which ρ has an entry, or None if there are more than `most`."""
        rows, columns = places(self._pattern)
        if self._is_factor:
            linked = np.zeros((count, self._pattern.shape[1]), dtype=np.float32)
            linked[labels[rows], columns] = 1
            if linked.sum(axis=0).max() ** 2 > 2 * most:
                return None
            occupied = np.flatnonzero(linked.any(axis=1))
            a, b = (occupied[side] for side in np.nonzero(linked[occupied] @ linked[occupied].T))
        else:
            a, b = labels[rows], labels[columns]
        a, b = np.divmod(np.unique(np.minimum(a, b) * count + np.maximum(a, b)), count)
        return list(zip(a.tolist(), b.tolist(), strict=True)) if len(a) <= most else None
