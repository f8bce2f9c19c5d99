"""An indefinite or non-Hermitian matrix in low rank: positive parts with the phases 1, −1, i and −i."""

from collections.abc import Sequence

import numpy as np

from lindkit import blocks
from lindkit.model.operators import Dims
from lindkit.states.base import LinearObservable, State
from lindkit.states.dense import DenseState, around_matrix
from lindkit.states.factored import FactoredState, signed_eigenvalues


class Combination(State):
    """Σ phases[i] · parts[i]."""

    def __init__(self, phases: Sequence[complex], parts: Sequence[FactoredState]) -> None:
        self.phases, self.parts = [complex(phase) for phase in phases], list(parts)
        self.dimension, self.dims = parts[0].dimension, parts[0].dims
        self.rank = sum(part.rank for part in parts)
        self.is_hermitian = not any(phase.imag for phase in self.phases)

    def _sum(self, values: list) -> np.ndarray:
        phases = [phase.real for phase in self.phases] if self.is_hermitian else self.phases
        return np.asarray(sum(phase * value for phase, value in zip(phases, values, strict=True)))

    def dense(self) -> np.ndarray:
        return self._sum([part.dense() for part in self.parts])

    def populations(self) -> np.ndarray:
        return self._sum([part.populations() for part in self.parts])

    def eigenvalues(self) -> np.ndarray:
        X = np.hstack([part.factor for part in self.parts])
        phases = np.repeat(self.phases, [part.rank for part in self.parts])
        if self.is_hermitian:
            return signed_eigenvalues(X, phases.real)[::-1]
        R = blocks.triangle(X)
        return np.sort_complex(np.linalg.eigvals((R * phases) @ R.conj().T))[::-1]

    def _expect(self, observable: LinearObservable) -> complex:
        return complex(self._sum([observable.overlap(part.factor, part.factor) for part in self.parts]))

    def _partial_trace(self, dims: Dims, keep: list[int]) -> State:
        return combine(self.phases, [part.ptrace(keep, dims) for part in self.parts])


def combine(phases: Sequence[complex], parts: Sequence[State]) -> State:
    """Σ phases[i] · parts[i] as one state, for parts of one kind."""
    if list(phases) == [1]:
        return parts[0]
    factored = [part for part in parts if isinstance(part, FactoredState)]
    if factored:
        return Combination(phases, factored)
    matrix = np.asarray(sum(phase * part.dense() for phase, part in zip(phases, parts, strict=True)))
    return around_matrix(matrix, parts[0].dims, not any(phase.imag for phase in phases))


def as_dense(phases: Sequence[complex], parts: Sequence[State]) -> tuple[list[complex], list[DenseState]]:
    """The same sum in at most two Hermitian matrices, with the phases 1 and i."""
    sums: dict[complex, np.ndarray] = {}
    for phase, part in zip(phases, parts, strict=True):
        axis = 1j if phase.imag else 1
        sums[axis] = sums.get(axis, 0) + (phase / axis).real * part.dense()
    return list(sums), [around_matrix(matrix, parts[0].dims) for matrix in sums.values()]
