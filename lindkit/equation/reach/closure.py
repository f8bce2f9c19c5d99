"""The levels, and the entries of ρ, that an input can ever occupy. Outside them ρ stays zero, exactly."""

from collections.abc import Hashable
from functools import cached_property
from typing import Protocol

import numpy as np

from lindkit.equation.reach.sectors import Sectors

# Following more pairs of sectors than this, beside two for each sector, costs more than a small run takes.
_MOST_PAIRS = 2500
# Tables of all pairs of levels stay small up to here.
MOST_LEVELS = 4096


class Start(Protocol):
    """Where an input is not zero."""

    def key(self) -> Hashable: ...

    def levels(self) -> np.ndarray: ...

    def pairs(self, labels: np.ndarray, count: int, most: int) -> list[tuple[int, int]] | None: ...


class Everywhere:
    """A start that may occupy any entry of ρ."""

    def __init__(self, dimension: int) -> None:
        self._dimension = dimension

    def key(self) -> Hashable:
        return "everywhere"

    def levels(self) -> np.ndarray:
        return np.arange(self._dimension)

    def pairs(self, labels: np.ndarray, count: int, most: int) -> None:
        return None


class Reach:
    """`levels` are the reachable ones. `labels` gives their sectors, which are numbered afresh."""

    def __init__(self, sectors: Sectors, start: Start) -> None:
        self._sectors, self._start = sectors, start
        self.labels, self._reached = sectors.labels, np.arange(sectors.count)
        self.levels = np.arange(len(self.labels))
        if sectors.count > 1:
            is_occupied = np.zeros(sectors.count, dtype=bool)
            is_occupied[self.labels[start.levels()]] = True
            self._reached = sectors.closure(np.flatnonzero(is_occupied))
        self._numbers = np.full(sectors.count, -1)
        self._numbers[self._reached] = np.arange(len(self._reached))
        if len(self._reached) < sectors.count:
            labels = self._numbers[self.labels]
            self.levels = np.flatnonzero(labels >= 0)
            self.labels = labels[self.levels]
        self.sizes = np.bincount(self.labels)

    @cached_property
    def blocks(self) -> np.ndarray:
        """For each pair of sectors, the number of the independent block of 𝓛 that it is in; −1 if out of reach."""
        count = len(self.sizes)
        pairs = self._followed if count > 1 else None
        if pairs is None:
            return np.zeros((count, count), dtype=np.int32)
        blocks, (a, b, block) = np.full((count, count), -1, dtype=np.int32), pairs
        blocks[a, b] = blocks[b, a] = block
        return blocks

    @cached_property
    def extent(self) -> tuple[int, int]:
        """The number of reachable entries, and the most that one block has."""
        pairs = self._followed if len(self.sizes) > 1 and self._sectors.moves else None
        if pairs is None:
            entries = len(self.levels) ** 2
            return entries, entries if self._sectors.moves else min(entries, 2 * int(self.sizes.max()) ** 2)
        a, b, block = pairs
        sizes = np.bincount(block, self.sizes[a] * self.sizes[b] * (1 + (a != b)))
        return int(sizes.sum()), int(sizes.max())

    @cached_property
    def _followed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """The reachable pairs a ≤ b with their blocks, or None where they are too many to follow."""
        count = len(self.sizes)
        most = _MOST_PAIRS + 2 * count
        if count > MOST_LEVELS:
            return None
        seeds = self._start.pairs(self._numbers[self._sectors.labels], count, most)
        return None if seeds is None else _follow(seeds, self._targets(), most)

    def _targets(self) -> list[dict[int, list[int]]]:
        """For each jump, the sectors that each sector leads to."""
        found = []
        for start, to in self._sectors.moves:
            targets: dict[int, list[int]] = {}
            start, to = self._numbers[start], self._numbers[to]
            for a, b in set(zip(start[start >= 0].tolist(), to[start >= 0].tolist(), strict=True)):
                targets.setdefault(a, []).append(b)
            found.append(targets)
        return found


def _follow(
    seeds: list[tuple[int, int]], jumps: list[dict[int, list[int]]], most: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """One search from each seed that is new. Searches that meet are of one block."""
    searches: dict[tuple[int, int], int] = {}
    parents: list[int] = []
    for seed in seeds:
        if seed in searches:
            continue
        own = searches[seed] = len(parents)
        parents.append(own)
        pending = [seed]
        for a, b in pending:
            for targets in jumps:
                for c in targets.get(a, ()):
                    for d in targets.get(b, ()):
                        pair = (c, d) if c <= d else (d, c)
                        if (other := searches.get(pair)) is None:
                            searches[pair] = own
                            pending.append(pair)
                        elif other != own:
                            while parents[other] != other:
                                other = parents[other]
                            parents[other] = own
            if len(searches) > most:
                return None
    for search in reversed(range(len(parents))):  # a parent is always a later search
        parents[search] = parents[parents[search]]
    numbers = {root: number for number, root in enumerate(dict.fromkeys(parents))}
    a, b = np.array(list(searches)).T
    return a, b, np.array([numbers[root] for root in parents])[list(searches.values())]
