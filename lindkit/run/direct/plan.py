"""All of a small constant run that depends only on which entries are not zero.

A loop over a parameter builds a new model each time, with the same pattern. So plans are kept by pattern.
"""

import functools
from typing import Any

import numpy as np

from lindkit.equation.explicit.entries import Entries
from lindkit.equation.explicit.matrices import Matrices, expanded
from lindkit.equation.reach.closure import Reach
from lindkit.equation.reach.sectors import Sectors
from lindkit.model.operators import entries_at
from lindkit.plugin.interfaces import Profile
from lindkit.run.profiles import first_step
from lindkit.states.occupation import Occupation

_KEPT_PLANS, _KEPT_PROFILES = 16, 256


class Plan:
    """For the stack of A and the jumps, as the direction shows them, and a start that is a ket or a matrix."""

    def __init__(self, operators: np.ndarray, start: np.ndarray) -> None:
        A, *jumps = operators
        sectors = Sectors(len(A), [A | A.T], [[L] for L in jumps], backward=False)
        self.reach = Reach(sectors, Occupation(start, is_factor=start.shape[1] < len(start)))
        self.levels = levels = self.reach.levels
        self.is_whole = len(levels) == len(A)
        self._pattern = operators[:, levels[:, None], levels]
        self._places = np.ravel_multi_index(self._in_whole(*self._pattern.nonzero()), operators.shape)

    def _in_whole(self, which: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, ...]:
        return which, self.levels[rows], self.levels[columns]

    @functools.cached_property
    def entries(self) -> Entries:
        return Entries(self.reach)

    @functools.cached_property
    def _of_kets(self) -> Matrices:
        owners, rows, columns = self._pattern.nonzero()
        return Matrices(1, self.reach.labels, owners, rows, columns, np.zeros(len(rows), dtype=complex))

    @functools.cached_property
    def _of_entries(self) -> tuple[Matrices, np.ndarray, np.ndarray]:
        """The matrices' pattern, and where the two factors of each complex entry stand among the values."""
        m, count = len(self.levels), len(self._pattern)
        which, rows, columns, _ = entries_at([*self._pattern, np.eye(m, dtype=bool)])
        jumps = list(range(1, count))
        left, right = np.array([0, count, *jumps]), np.array([count, 0, *jumps])
        _, row, b, c = expanded(which * m + rows, (count + 1) * m, left, right, self.entries)
        places = self.entries.places
        is_reached = (
            places[columns[b], columns[c]] < self.entries.size
        )  # a jump may also lead here from outside
        row, b, c = row[is_reached], b[is_reached], c[is_reached]
        k, l = columns[b], columns[c]
        column = np.column_stack([places[k, l], places[l, k]]).ravel().astype(np.intp)
        zeros = np.zeros(len(column), dtype=np.intp)
        pattern = Matrices(1, self.entries.blocks, zeros, row.repeat(2), column, zeros.astype(float))
        return pattern, np.minimum(b, len(self._places)), np.minimum(c, len(self._places))

    def of_kets(self, operators: np.ndarray) -> Matrices:
        return self._of_kets.with_values(operators.take(self._places))

    def of_entries(self, operators: np.ndarray) -> Matrices:
        pattern, b, c = self._of_entries
        values = np.ones(
            len(self._places) + 1, dtype=complex
        )  # the last stands for each entry of the identity
        operators.take(self._places, out=values[:-1])
        return pattern.with_values((values.take(b) * values.take(c).conj()).view(float))

    def profile(
        self, tol: float, rank: int, turns: float, decays: float, times: int, stores: bool, even: bool
    ) -> Profile:
        """In a unit of time that is the run's duration."""
        m, (entries, block_size), A = len(self.levels), self.reach.extent, self._pattern[0]
        return Profile(
            dimension=m,
            rank=min(rank, m),
            nonzeros=int(np.count_nonzero(A | np.eye(m, dtype=bool))),
            jumps=len(self._pattern) - 1,
            jump_nonzeros=int(np.count_nonzero(self._pattern[1:])),
            frequency=turns,
            decay=decays,
            tol=tol,
            duration=1.0,
            step=first_step(1.0, decays, tol),
            fixed_steps=False,
            stops=1,
            outputs=times * stores,
            time_dependent=False,
            is_start=True,
            entries=entries,
            block_size=block_size,
            sector_size=int(self.reach.sizes.max()),
            times=times,
            even_times=even,
        )


def plan_for(operators: np.ndarray, start: np.ndarray) -> Plan:
    return _plan(operators.shape, (operators != 0).tobytes(), start.shape, (start != 0).tobytes())


@functools.lru_cache(maxsize=_KEPT_PLANS)
def _plan(shape: tuple[int, ...], pattern: bytes, start_shape: tuple[int, ...], start: bytes) -> Plan:
    return Plan(np.frombuffer(pattern, bool).reshape(shape), np.frombuffer(start, bool).reshape(start_shape))


@functools.lru_cache(maxsize=_KEPT_PROFILES)
def profile_of(plan: Plan, *numbers: Any) -> Profile:
    """`Plan.profile`, kept."""
    return plan.profile(*numbers)
