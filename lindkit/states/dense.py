"""A state held as its m × m matrix."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lindkit.errors import InputError
from lindkit.model.operators import Dims, as_array, dims_of, is_hermitian, to_dense
from lindkit.states.base import LinearObservable, State, checked_dims

if TYPE_CHECKING:
    from lindkit.equation.generator import Generator
    from lindkit.plugin.context import Context


class DenseState(State):
    """ρ as a matrix. A stepper only ever gets Hermitian ones, and must not change `matrix` in place."""

    matrix: np.ndarray

    def __init__(self, matrix: Any, dims: Sequence[int] | None = None) -> None:
        array = to_dense(as_array(matrix, "DenseState's matrix"))
        if array.ndim != 2 or array.shape[0] != array.shape[1]:
            raise InputError(f"DenseState needs a square matrix; got shape {array.shape}")
        self.matrix, self.is_hermitian = array, is_hermitian(array)
        self.dims = checked_dims(dims or dims_of(matrix), len(array))
        self.dimension = self.rank = len(array)

    def dense(self) -> np.ndarray:
        return self.matrix.copy()

    def trace(self) -> Any:
        value = complex(self.matrix.trace())
        return value.real if self.is_hermitian else value

    def populations(self) -> np.ndarray:
        diagonal = self.matrix.diagonal()
        return (diagonal.real if self.is_hermitian else diagonal).copy()

    def eigenvalues(self) -> np.ndarray:
        if self.is_hermitian:
            return np.linalg.eigvalsh(self.matrix)[::-1]
        return np.sort_complex(np.linalg.eigvals(self.matrix))[::-1]

    def purity(self) -> Any:
        value = complex(np.einsum("ij,ji->", self.matrix, self.matrix))
        return value.real if self.is_hermitian else value

    def _expect(self, observable: LinearObservable) -> complex:
        return observable.in_matrix(self.matrix)

    def _partial_trace(self, dims: Dims, keep: list[int]) -> State:
        order = keep + [i for i in range(len(dims)) if i not in keep]
        kept = tuple(dims[i] for i in keep)
        indices = np.arange(self.dimension).reshape(dims).transpose(order).reshape(np.prod(kept), -1)
        reduced = self.matrix[indices[:, None, :], indices[None, :, :]].sum(axis=2)
        return around_matrix(reduced, kept, self.is_hermitian)

    # What a scheme is written in. `FactoredState` documents them.

    def with_matrix(self, matrix: np.ndarray) -> "DenseState":
        """A state of the same system around another Hermitian matrix, which is not copied."""
        return around_matrix(matrix, self.dims)

    def scaled(self, weight: float) -> "DenseState":
        return around_matrix(weight * self.matrix, self.dims, self.is_hermitian)

    def propagate(self, generator: "Generator", h: float, context: "Context") -> "DenseState":
        return self.propagate_together([self], generator, h, context)[0]

    @classmethod
    def propagate_together(
        cls, states: Sequence["DenseState"], generator: "Generator", h: float, context: "Context"
    ) -> list["DenseState"]:
        # The same approximate U on both sides keeps ρ positive, whatever U's error.
        m = states[0].dimension
        U = context.exponential(generator, h, np.eye(m, dtype=complex), weight=m**0.5)
        products = (U @ state.matrix @ U.conj().T for state in states)
        return [states[0].with_matrix((rho + rho.conj().T) / 2) for rho in products]

    def jump(self, t: float, weight: float, context: "Context", influence: float = 1.0) -> "DenseState":
        jumps = context.equation.jumps
        context.work.operator_products += 2 * jumps.count * self.dimension
        return self.with_matrix(weight * jumps.sandwich(context.window.amplitudes(t), self.matrix))

    def add(self, *others: "DenseState", context: "Context", influence: float = 1.0) -> "DenseState":
        return self.with_matrix(sum((other.matrix for other in others), self.matrix))

    def compressed(self, context: "Context", influence: float = 1.0) -> "DenseState":
        return self


def around_matrix(matrix: np.ndarray, dims: Dims | None, is_hermitian: bool = True) -> DenseState:
    """A state of lindkit's own making, whose matrix is neither checked nor copied."""
    state = DenseState.__new__(DenseState)
    state.matrix, state.dims, state.is_hermitian = matrix, dims, is_hermitian
    state.dimension = state.rank = len(matrix)
    return state
