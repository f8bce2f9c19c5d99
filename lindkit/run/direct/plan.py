"""All of a small constant run that depends only on which entries are not zero.

A loop over a parameter builds a new model each time, with the same pattern. So plans are kept by pattern.
"""

import functools
from typing import Any

import numpy as np

from lindkit.equation.explicit.entries import Entries
from lindkit.equation.explicit.matrices import Matrices, Size
from lindkit.equation.explicit.sandwiches import Operators, Sandwiches, jump_sizes, members, summed
from lindkit.equation.reach.closure import Reach
from lindkit.equation.reach.sectors import Sectors
from lindkit.model.operators import entries_at
from lindkit.plugin.interfaces import Profile
from lindkit.run.profiles import first_step
from lindkit.states.occupation import Occupation

_KEPT_PLANS, _KEPT_PROFILES = 16, 256
# Up to this many products of two entries, a plan keeps where each one goes. Beyond it they are summed for each model.
_MOST_LISTED = 2**18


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
    def _terms(self) -> tuple[Operators, Sandwiches]:
        """Of 𝓛. The identity is the last operator."""
        count = len(self._pattern)
        left, right = np.array([0, count, *range(1, count)]), np.array([count, 0, *range(1, count)])
        operators = Operators(*entries_at([*self._pattern, np.eye(len(self.levels), dtype=bool)]))
        return operators, Sandwiches(0 * left, left, right, np.ones(len(left)))

    @functools.cached_property
    def _size(self) -> Size:
        m, n, A = len(self.levels), self.reach.extent[0], self._pattern[0]
        of_drift = 2 * n * np.count_nonzero(A | np.eye(m, dtype=bool)) / m
        if len(jumps := self._pattern[1:]) == 0:
            return Size(of_drift, 0.0)
        pairs = np.outer(np.arange(len(jumps)), [1, 1, 0])
        of_jumps, products = jump_sizes(list(jumps), pairs, n)
        return Size(of_drift + of_jumps, products)

    @functools.cached_property
    def _of_entries(self) -> tuple[Matrices, np.ndarray, np.ndarray]:
        """The matrices' pattern, and where the two factors of each complex entry stand among the values."""
        (which, rows, columns, _), (_, left, right, _) = self._terms
        m, entries = len(self.levels), self.entries
        lines = which * m + rows
        item, b = members(lines, (left[:, None] * m + entries.rows).ravel())
        pair, c = members(lines, (right[:, None] * m + entries.columns).ravel()[item])
        row, b = item[pair] % entries.size, b[pair]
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
        values = np.ones(
            len(self._places) + 1, dtype=complex
        )  # the last stands for each entry of the identity
        operators.take(self._places, out=values[:-1])
        if sum(self._size) + len(operators) * self.entries.size > _MOST_LISTED:
            own, sandwiches = self._terms
            own = own._replace(values=values.take(np.arange(len(own.values)), mode="clip"))
            return Matrices(1, self.entries.blocks, *summed(own, sandwiches, self.entries))
        pattern, b, c = self._of_entries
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
            matrix_nonzeros=self._size.nonzeros,
            matrix_products=self._size.products,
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
