"""Columns that are known by their weights before they are built or copied.

A low-rank step drops many of its columns unseen, and needs the rest side by side. So each is written once,
straight to that place.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from lindkit import blocks
from lindkit.machine import kernels


class Source(Protocol):
    def weights(self) -> np.ndarray:
        """The squared norm of each column."""

    def write(self, numbers: np.ndarray, scale: float, out: np.ndarray, start: int) -> None:
        """out[:, start + c] = scale · column numbers[c], for ascending numbers."""


class Stored:
    """The columns of a row-major block."""

    def __init__(self, block: np.ndarray) -> None:
        self.block = block
        self._weights: np.ndarray | None = None

    def weights(self) -> np.ndarray:
        if self._weights is None:
            self._weights = blocks.column_weights(self.block)
        return self._weights

    def write(self, numbers: np.ndarray, scale: float, out: np.ndarray, start: int) -> None:
        blocks.by_rows(
            lambda rows: kernels.columns.gather(self.block[rows], numbers, scale, out[rows], start),
            len(out),
            blocks.COPY_WORK * len(out) * len(numbers),
        )


class Columns(NamedTuple):
    """Some columns of a source, each times √weight."""

    source: Source
    numbers: np.ndarray
    weight: float = 1.0

    def weights(self) -> np.ndarray:
        return self.weight * self.source.weights()[self.numbers]


class Factor:
    """A state's factor. Inside a step it may be only a recipe, until something reads it."""

    __slots__ = ("_stored", "recipe", "rows")

    def __init__(self, rows: int, stored: Stored | None = None, recipe: Columns | None = None) -> None:
        self.rows, self._stored, self.recipe = rows, stored, recipe

    @property
    def stored(self) -> Stored:
        if self._stored is None:
            self._stored = side_by_side(
                [self.columns], lambda width: np.empty((self.rows, width), dtype=complex)
            )
            self.recipe = None
        return self._stored

    @property
    def columns(self) -> Columns:
        return self.recipe or Columns(self.stored, np.arange(self.stored.block.shape[1]))


def picked(parts: Sequence[Columns], kept: np.ndarray) -> list[Columns]:
    """Those with the ascending numbers `kept`, counted through all the parts."""
    narrowed, offset, start = [], 0, 0
    for source, numbers, weight in parts:
        stop = int(kept.searchsorted(offset + len(numbers)))
        narrowed.append(Columns(source, numbers[kept[start:stop] - offset], weight))
        offset, start = offset + len(numbers), stop
    return narrowed


def side_by_side(parts: Sequence[Columns], room: Callable[[int], np.ndarray]) -> Stored:
    """The parts as one block: the one that they came from, if they are all of it, or else in `room(width)`."""
    width, source = sum(len(part.numbers) for part in parts), parts[0].source
    if (
        isinstance(source, Stored)
        and width == source.block.shape[1]
        and all(part.source is source and part.weight == 1 for part in parts)
        and [number for part in parts for number in part.numbers.tolist()] == list(range(width))
    ):
        return source
    out, start = room(width), 0
    for source, numbers, weight in parts:
        if len(numbers):
            source.write(numbers, weight**0.5, out, start)
        start += len(numbers)
    return Stored(out)
