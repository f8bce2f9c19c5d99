"""How a block is cut up for the series kernel, so that light columns get no more accuracy than they need."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

WIDEST = 16
# Of a tile's own norm. Below this, the error's square is small beside its product with the tile.
_LOOSEST = 0.1


class Tile(NamedTuple):
    columns: np.ndarray
    degree: int


@lru_cache(maxsize=256)
def _ranges(columns: int, threaded: bool) -> list[np.ndarray]:
    """Runs of column numbers. The first takes the remainder, since the heaviest tile costs the most."""
    width = WIDEST if columns > WIDEST or not threaded else 8 if columns > 8 else 4
    return np.split(np.arange(columns), range((columns - 1) % width + 1, columns, width))


def uniform(columns: int, degree: int, threaded: bool) -> list[Tile]:
    return [Tile(numbers, degree) for numbers in _ranges(columns, threaded)]


def graded(
    weights: np.ndarray, tails: np.ndarray, tol: float, *, is_factor: bool, repeats: int
) -> list[Tile]:
    """Tiles of like columns, from their squared norms. `tails[k]` bounds what follows degree k.

    Each gets an equal share of the error allowed: of ‖E‖_F ≤ tol·‖X‖_F, or for a factor of Σ ‖x_j‖‖e_j‖ ≤ tol·‖X‖²_F,
    which is weaker and bounds the error of XX† just as well.
    """
    order = (-weights).argsort(kind="stable")
    ranges = _ranges(len(weights), False)
    heavinesses = np.add.reduceat(weights[order], [numbers[0] for numbers in ranges]).tolist()
    mean = sum(heavinesses) / len(ranges)
    tiles = []
    for numbers, heaviness in zip(ranges, heavinesses, strict=True):
        lightness = mean / max(heaviness, 1e-300)
        own = min(tol * (lightness if is_factor else lightness**0.5), max(_LOOSEST / repeats, tol))
        tiles.append(Tile(np.sort(order[numbers]), degree_for(tails, own)))
    return tiles


def degree_for(tails: np.ndarray, tol: float) -> int:
    """The lowest whose tail is within tol. An error that is not a number gets them all."""
    return len(tails) - int(np.count_nonzero(tails <= tol))
