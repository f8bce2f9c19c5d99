"""The vectors that a stepper marches, as a run's parts and as its outputs. Stacks go by time, vector and entry."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from lindkit.equation.explicit.entries import Entries
from lindkit.run.outputs.observables import Observables
from lindkit.run.outputs.presenting import Presenter
from lindkit.states.base import State
from lindkit.states.dense import around_matrix
from lindkit.states.factored import around_factor


def stacked(pieces: list[np.ndarray]) -> np.ndarray:
    """One after the other in a new row-major stack, however they lie in memory."""
    return np.concatenate(
        pieces, out=np.empty((sum(map(len, pieces)), *pieces[0].shape[1:]), pieces[0].dtype)
    )


class Matrices:
    """Each of so many Hermitian parts is one real vector, of its reachable entries."""

    def __init__(self, entries: Entries, parts: int, observables: Observables, presenter: Presenter) -> None:
        self._entries, self._observables, self._presenter = entries, observables, presenter
        self._functionals: np.ndarray | None = None
        self.columns = m = entries.dimension
        #: From the Euclidean norm of an error to the norm of `tol`.
        self.gain = (parts if presenter.backward else parts * m) ** 0.5
        subspace = presenter.subspace
        self.state_bytes = 16 * subspace.dimension * (m if subspace.is_narrow else subspace.dimension)

    def vectors(self, parts: Sequence[Any]) -> np.ndarray:
        return np.array([self._entries.vector(part.matrix) for part in parts])

    def parts(self, y: np.ndarray, like: Sequence[Any]) -> list[Any]:
        return [around_matrix(rho, like[0].dims) for rho in self._entries.matrices(y)]

    def rescale(self, stack: np.ndarray, trace: float) -> None:
        stack *= trace / np.add.reduce(stack.take(self._entries.diagonal, axis=2), axis=2, keepdims=True)

    def values(self, phases: Sequence[complex], stack: np.ndarray) -> np.ndarray:
        values, top = self._linear(phases, stack), self._observables.top
        if not top:
            return values
        return np.concatenate([values, top.of(stack[:, 0].take(self._entries.diagonal, axis=1))], axis=1)

    def _linear(self, phases: Sequence[complex], stack: np.ndarray) -> np.ndarray:
        if not (linear := self._observables.linear):
            return np.empty((len(stack), 0))
        if self._functionals is None:  # real and imaginary parts side by side, so that the product is real
            values = np.array([O.at(self._entries.rows, self._entries.columns) for O in linear.values()])
            self._functionals = np.ascontiguousarray(self._entries.functional(values).T).view(float)
        by_part = stack.reshape(-1, stack.shape[2]).dot(self._functionals).view(complex)
        return by_part if list(phases) == [1] else np.dot(phases, by_part.reshape(*stack.shape[:2], -1))

    def states(self, phases: Sequence[complex], stack: np.ndarray) -> tuple[Sequence[State], float]:
        return self._presenter.of_matrices(phases, self._entries.matrices(stack))


class Kets:
    """Each column of each part is a ket, and keeps its phase."""

    columns = 1

    def __init__(self, ranks: list[int], observables: Observables, presenter: Presenter) -> None:
        self._ranks, self._observables, self._presenter = ranks, observables, presenter
        self._parts = [slice(*pair) for pair in itertools.pairwise(itertools.accumulate(ranks, initial=0))]
        # An error E in X costs XX† at most 2‖X‖‖E‖, and each part has a norm of at most one.
        self.gain = 2 * len(ranks) ** 0.5
        self.state_bytes = 16 * presenter.subspace.dimension * sum(ranks)

    def vectors(self, parts: Sequence[Any]) -> np.ndarray:
        return np.ascontiguousarray(np.concatenate([part.factor.T for part in parts]))

    def parts(self, y: np.ndarray, like: Sequence[Any]) -> list[Any]:
        return [around_factor(y[own].T.copy(), like[0].dims) for own in self._parts]

    def rescale(self, stack: np.ndarray, trace: float) -> None:
        real = stack.reshape(len(stack), -1).view(float)
        real *= np.sqrt(trace / np.vecdot(real, real))[:, None]

    def values(self, phases: Sequence[complex], stack: np.ndarray) -> np.ndarray:
        linear, kets = self._observables.linear.values(), stack.reshape(-1, stack.shape[2])
        values = np.empty((len(kets), self._observables.width), dtype=complex)
        for column, observable in enumerate(linear):
            values[:, column] = observable.in_kets(kets)
        if top := self._observables.top:
            values[:, len(linear) :] = top.of(np.square(kets.real) + np.square(kets.imag))
        if self._ranks == [1] and phases[0] == 1:
            return values
        return np.repeat(phases, self._ranks) @ values.reshape(*stack.shape[:2], values.shape[1])

    def states(self, phases: Sequence[complex], stack: np.ndarray) -> tuple[Sequence[State], float]:
        factors = [np.ascontiguousarray(stack[:, own].swapaxes(1, 2)) for own in self._parts]
        return self._presenter.of_factors(phases, factors), 0.0
