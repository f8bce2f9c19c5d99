"""Many states that are slices of one array."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from lindkit.states.base import State


class Stacked(Sequence[State]):
    """Each becomes a state only when it is read, so a caller that wants the `arrays` pays for none."""

    def __init__(self, arrays: np.ndarray, around: Callable[..., State], *arguments: Any) -> None:
        self.arrays, self._around, self._arguments = arrays, around, arguments

    def __len__(self) -> int:
        return len(self.arrays)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Stacked(self.arrays[index], self._around, *self._arguments)
        return self._around(self.arrays[index], *self._arguments)

    def __iter__(self) -> Iterator[State]:
        return (self._around(array, *self._arguments) for array in self.arrays)
