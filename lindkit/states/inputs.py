"""The initial or terminal state as the user gave it, split into parts that a stepper can take."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lindkit import blocks
from lindkit.errors import InputError
from lindkit.machine import memory
from lindkit.model.operators import (
    Dims,
    Matrix,
    as_array,
    check_dims,
    dims_of,
    entries,
    largest_entry,
    nonzeros,
    round_off,
    to_dense,
)
from lindkit.states.combination import Combination
from lindkit.states.dense import DenseState, around_matrix
from lindkit.states.factored import FactoredState, around_factor
from lindkit.states.occupation import Occupation

_ROUND_OFF = 1e-14
_HARMLESS_EXPONENT = 64  # of two. Within it, not even the squares of ρ's roundings leave the range of doubles


class Size(NamedTuple):
    """norm · unit², which for a ket can lie outside the range of doubles."""

    norm: float
    unit: float

    @property
    def root(self) -> float:
        return math.sqrt(self.norm) * self.unit

    def times(self, values: Any) -> Any:
        return self.norm * values if self.unit == 1 else self.root * (self.root * values)


def in_range(array: Matrix, is_factor: bool) -> tuple[Matrix, float]:
    """The array at a size whose squares neither underflow nor overflow, and the root of what that divides ρ by."""
    values = entries(array)
    exponent = math.frexp(np.abs(values.ravel().view(float)).max(initial=0))[1]
    if abs(exponent) <= _HARMLESS_EXPONENT:
        return array, 1.0
    half, scaled = (exponent - 1) // (1 if is_factor else 2), array.copy()
    parts = entries(scaled).reshape(-1).view(float)
    np.ldexp(parts, -half * (1 if is_factor else 2), out=parts)
    return scaled, math.ldexp(1.0, half)


@dataclass
class _Spectral:
    """phase · V diag(values) V†, where V lives on the rows `support`. No V stands for the identity."""

    phase: complex
    values: np.ndarray
    vectors: np.ndarray | None
    support: np.ndarray
    round_off: float = _ROUND_OFF  # of the matrix that was given
    # V diag(values) V† as it was given, since the eigenvectors do not resolve its small entries.
    block: np.ndarray | None = None

    def on(self, levels: np.ndarray) -> "_Spectral":
        places = levels.searchsorted(self.support).clip(max=len(levels) - 1)
        inside = levels[places] == self.support
        vectors = None if self.vectors is None else self.vectors[inside]
        return replace(self, vectors=vectors, support=places[inside])

    def factor(self, chosen: np.ndarray, dimension: int) -> np.ndarray:
        X = np.zeros((dimension, len(chosen)), dtype=complex)
        roots = np.sqrt(np.abs(self.values[chosen]))
        if self.vectors is None:
            X[self.support[chosen], np.arange(len(chosen))] = roots
        else:
            X[self.support] = self.vectors[:, chosen] * roots
        return X

    def mixed_factor(self, chosen: np.ndarray, dimension: int, mixing: sp.csr_array) -> np.ndarray:
        """`factor` times `mixing`, without building the first."""
        X = np.zeros((dimension, mixing.shape[1]), dtype=complex)
        mixed = (mixing * np.sqrt(np.abs(self.values[chosen]))[:, None]).toarray()
        if self.vectors is None:
            X[self.support[chosen]] = mixed
        else:
            X[self.support] = self.vectors[:, chosen] @ mixed
        return X

    def matrix(self, dimension: int) -> np.ndarray:
        rho = np.zeros((dimension, dimension), dtype=complex)
        if self.vectors is None:
            rho[self.support, self.support] = self.values
        else:
            V = self.vectors
            block = (V * self.values) @ V.conj().T if self.block is None else self.block
            rho[np.ix_(self.support, self.support)] = (block + block.conj().T) / 2
        return rho


class Input:
    """A state of norm one, and the `scale` that was divided out.

    The norm is the trace norm forward and the operator norm backward: the one that `tol` is relative to.
    `size` is the same in a form that neither underflows nor overflows.
    """

    def __init__(self, value: Any, label: str, dimension: int, dims: Dims | None, backward: bool) -> None:
        own_dims = (
            value.dims if isinstance(value, FactoredState | DenseState | Combination) else dims_of(value)
        )
        check_dims(own_dims, dims, label)
        self.dimension = dimension
        self.dims = own_dims if dims is None else dims
        self._parts, self.occupation, unit = _decompose(value, label, dimension)
        singular = _singular_values(self._parts, dimension)
        if not singular.any():
            raise InputError(f"{label} must not be zero")
        norm = float(singular.max() if backward else singular.sum())
        self.scale, self.size = norm * unit * unit, Size(norm, unit)
        for part in self._parts:
            part.values = part.values / norm
            part.block = None if part.block is None else part.block / norm
        self.is_hermitian = all(part.phase == 1 for part in self._parts)
        values = self._parts[0].values
        slack = max(10 * _ROUND_OFF, self._parts[0].round_off)
        self.is_positive = self.is_hermitian and values.min() >= -slack * values.max()
        if self.is_positive:
            clipped = np.maximum(values, 0)
            self._parts[0].values = clipped * (values.sum() / clipped.sum())
            if values.min() < -10 * _ROUND_OFF * values.max():
                self._parts[0].block = None

    def on(self, levels: np.ndarray) -> "Input":
        """The same state in a space of only these ascending levels, which hold all that it occupies."""
        cut = copy.copy(self)
        cut.dimension, cut.dims = len(levels), None
        cut._parts = [part.on(levels) for part in self._parts]  # noqa: SLF001  (a second constructor)
        return cut

    def _kept(self, tol: float) -> tuple[list[np.ndarray], float]:
        """The eigenvalues of each part to keep, heaviest first, and the weight of the others."""
        kept, dropped = [], 0.0
        for part in self._parts:
            order = np.argsort(np.abs(part.values), kind="stable")
            lightest = np.cumsum(np.abs(part.values[order]))
            count = min(int(np.searchsorted(lightest, tol / len(self._parts), "right")), len(order) - 1)
            kept.append(order[count:][::-1])
            dropped += float(lightest[count - 1]) if count else 0.0
        return kept, dropped

    def rank(self, tol: float) -> int:
        return sum(map(len, self._kept(tol)[0]))

    def trace(self) -> float:
        return float(self._parts[0].values.sum())

    def acting_on(self, block: np.ndarray) -> np.ndarray:
        out = np.zeros_like(block)
        for part in self._parts:
            V, B, values = part.vectors, block[part.support], part.phase * part.values[:, None]
            out[part.support] += values * B if V is None else V @ (values * blocks.inner(V, B))
        return out

    def populations(self) -> np.ndarray:
        """The diagonal of its modulus."""
        out = np.zeros(self.dimension)
        for part in self._parts:
            sizes = np.abs(part.values)
            out[part.support] += sizes if part.vectors is None else np.abs(part.vectors) ** 2 @ sizes
        return out

    def factored(
        self, tol: float, mixing: Callable[[int], sp.csr_array] | None = None
    ) -> tuple[list[complex], list[FactoredState], float]:
        """Phases, positive parts, and the weight dropped. `mixing` gives a matrix to narrow so many columns by."""
        kept, dropped = self._kept(tol)
        phases, states = [], []
        for part, chosen in zip(self._parts, kept, strict=True):
            for sign in (1, -1):
                if len(signed := chosen[sign * part.values[chosen] > 0]):
                    phases.append(sign * part.phase)
                    m = self.dimension
                    X = (
                        part.mixed_factor(signed, m, mixing(len(signed)))
                        if mixing
                        else part.factor(signed, m)
                    )
                    states.append(around_factor(X, self.dims))
        return phases, states, dropped

    def dense(self) -> tuple[list[complex], list[DenseState]]:
        states = [around_matrix(part.matrix(self.dimension), self.dims) for part in self._parts]
        return [part.phase for part in self._parts], states


def _decompose(value: Any, label: str, m: int) -> tuple[list[_Spectral], Occupation, float]:
    """The parts of the value over the square of the last number."""
    if isinstance(value, FactoredState | Combination) and value.dimension != m:
        raise InputError(f"{label} must have the model's dimension {m}; got {value.dimension}")
    if isinstance(value, Combination):
        X, unit = in_range(np.hstack([part.factor for part in value.parts]), is_factor=True)
        Q, R = np.linalg.qr(X)
        phases, root = in_range(np.repeat(value.phases, [part.rank for part in value.parts]), is_factor=False)
        core = (R * phases) @ R.conj().T
        return (
            [
                _Spectral(phase, w, Q @ V, np.arange(m))
                for phase, H in _hermitian_parts(core)
                for w, V in [np.linalg.eigh(H)]
            ],
            Occupation(X, is_factor=True),
            unit * root,
        )
    is_factor = isinstance(value, FactoredState)
    array = as_array(
        value.factor if is_factor else value.matrix if isinstance(value, DenseState) else value, label
    )
    if is_factor or (array.shape in ((m,), (m, 1)) and array.shape != (m, m)):
        X, unit = in_range(to_dense(array).reshape(m, -1), is_factor=True)
        return [_of_factor(X, np.arange(m))], Occupation(X, is_factor=True), unit
    if array.shape != (m, m):
        raise InputError(
            f"{label} must be a ket of size {m}, a matrix of shape {(m, m)} or a FactoredState; got shape {array.shape}"
        )
    noise, (array, unit) = round_off(array, _ROUND_OFF), in_range(array, is_factor=False)
    return (
        [
            replace(_of_hermitian(phase, H, label), round_off=noise)
            for phase, H in _hermitian_parts(array, noise)
        ],
        Occupation(array, is_factor=False),
        unit,
    )


def _hermitian_parts(matrix: Matrix, share: float = _ROUND_OFF) -> list[tuple[complex, Matrix]]:
    adjoint, noise = matrix.conj().T, share * largest_entry(matrix)
    parts = [(1 + 0j, (matrix + adjoint) / 2), (1j, (matrix - adjoint) / 2j)]
    return [(phase, part) for phase, part in parts if largest_entry(part) > noise]


def _of_factor(X: np.ndarray, support: np.ndarray, phase: complex = 1) -> _Spectral:
    if X.shape[1] == 1 and (norm := np.linalg.norm(X)):
        return _Spectral(phase, np.array([norm**2]), X / norm, support)
    U, singular, _ = np.linalg.svd(X, full_matrices=False)
    return _Spectral(phase, singular**2, U, support)


def _of_hermitian(phase: complex, H: Matrix, label: str) -> _Spectral:
    diagonal = H.diagonal().real
    if nonzeros(H) == np.count_nonzero(diagonal):
        return _Spectral(phase, diagonal[diagonal != 0], None, np.flatnonzero(diagonal))
    support = np.flatnonzero(abs(H).sum(axis=1))
    n = len(support)
    memory.require(64.0 * n * n, f"{label}, a matrix on {n} levels,", "give it as a ket or a FactoredState")
    block = H[support][:, support].toarray() if sp.issparse(H) else H[np.ix_(support, support)]
    if n > 128 and diagonal.min() >= 0 and diagonal.max() > 0:
        # A nearly pure state given as a matrix should not cost a full eigendecomposition.
        from scipy.linalg.lapack import zpstrf

        L, pivots, rank, _ = zpstrf(block, tol=_ROUND_OFF * diagonal.max(), lower=1)
        if rank < n // 4:
            X = np.tril(L[:, :rank])[np.argsort(pivots)]
            if n**0.5 * np.linalg.norm(block - X @ X.conj().T) <= 1e-12 * diagonal.sum():
                return replace(_of_factor(X, support, phase), block=block)
    return _Spectral(phase, *np.linalg.eigh(block), support, block=block)


def _singular_values(parts: list[_Spectral], dimension: int) -> np.ndarray:
    if len(parts) < 2:
        return np.abs(parts[0].values) if parts else np.zeros(1)
    chosen = [np.flatnonzero(np.abs(part.values) > _ROUND_OFF * np.abs(part.values).max()) for part in parts]
    memory.require(
        48.0 * dimension * sum(map(len, chosen)), "a non-Hermitian state of this rank", "use a smaller model"
    )
    R = blocks.triangle(np.hstack([part.factor(c, dimension) for part, c in zip(parts, chosen, strict=True)]))
    phases = np.concatenate(
        [part.phase * np.sign(part.values[c]) for part, c in zip(parts, chosen, strict=True)]
    )
    return np.linalg.svd((R * phases) @ R.conj().T, compute_uv=False)
