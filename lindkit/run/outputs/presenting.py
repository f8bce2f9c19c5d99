"""A run's parts as its user gets them: in the whole space and the input's scale, and positive where promised."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lindkit.run.outputs.negativity import LARGE, is_positive, lacking
from lindkit.states.base import State
from lindkit.states.combination import Combination, combine
from lindkit.states.dense import DenseState, around_matrix
from lindkit.states.factored import around_factor
from lindkit.states.stacked import Stacked
from lindkit.states.subspace import Subspace

# Of `tol`, what making an output positive again may cost. Lifting and dropping faint directions get parts of that.
CLIPPING_SHARE = 0.2
LIFTING_SHARE = 0.02
_FAINT_SHARE = 0.02
_ROUND_OFF = 1e-16
_TRIED_SHARE = 0.05  # for a lift that is tried on a large matrix
_PIVOT_SHARE = 0.3  # of `tol` over the dimension. Smaller pivots are often mostly error


class Presenter:
    def __init__(
        self, subspace: Subspace, scale: float, tol: float, backward: bool, keeps_trace: bool
    ) -> None:
        """keeps_trace: whether the equation does."""
        self.subspace, self.scale, self._tol = subspace, scale, tol
        self.backward, self._keeps_trace = backward, keeps_trace
        self.clips = False
        #: A bound on how far below zero an eigenvalue may lie, where the stepper gives one.
        self.negativity = np.inf

    def rank(self, parts: Sequence[Any]) -> int:
        if not isinstance(parts[0], DenseState):
            return sum(part.rank for part in parts)
        return parts[0].rank if self.subspace.is_narrow else self.subspace.dimension

    def state(self, phases: Sequence[complex], parts: Sequence[Any]) -> tuple[State, float]:
        """The state, and the error that presenting it adds."""
        if isinstance(parts[0], DenseState):
            states, change = self.of_matrices(phases, np.array([[part.matrix for part in parts]]))
            return states[0], change
        return combine(phases, [self.subspace.embedded(part.scaled(self.scale)) for part in parts]), 0.0

    def of_factors(self, phases: Sequence[complex], factors: Sequence[np.ndarray]) -> Sequence[State]:
        """From a stack of factors for each part."""
        dims, whole = self.subspace.dims, [self.subspace.factors(X * self.scale**0.5) for X in factors]
        if list(phases) == [1]:
            return Stacked(whole[0], around_factor, dims)
        return [
            Combination(phases, [around_factor(X, dims) for X in each]) for each in zip(*whole, strict=True)
        ]

    def of_matrices(self, phases: Sequence[complex], stack: np.ndarray) -> tuple[Sequence[State], float]:
        """From matrices by time and part, which it may change. Also returns the largest error that it adds."""
        if self.subspace.is_narrow:
            states, changes = zip(*(self._as_factors(phases, parts) for parts in stack), strict=True)
            return list(states), max(changes)
        change = self._make_positive(stack[:, 0]) if self.clips else 0.0
        summed = stack[:, 0] if list(phases) == [1] else np.einsum("p,tpij->tij", phases, stack)
        is_hermitian, dims = not any(phase.imag for phase in phases), self.subspace.dims
        whole = self.subspace.matrices(summed if self.scale == 1 else self.scale * summed)
        return Stacked(whole, around_matrix, dims, is_hermitian), change

    def _make_positive(self, stack: np.ndarray) -> float:
        """Where it costs next to no accuracy, lift the diagonal by `negativity`, which needs no eigenvalues."""
        if 2 * stack.shape[1] * self.negativity > LIFTING_SHARE * self._tol:
            return max(map(self._clip, stack))
        return self._lift(stack, self.negativity)

    def _lift(self, stack: np.ndarray, height: float) -> float:
        m, diagonals = stack.shape[1], np.einsum("tii->ti", stack.real)
        traces = np.add.reduce(diagonals, axis=1)
        diagonals += height
        if self._keeps_trace:
            stack *= (traces / (traces + m * height))[:, None, None]
        return float(2 * m * height)

    def _clip(self, rho: np.ndarray) -> float:
        """Remove the negative eigenvalues in place. Returns how far that moves it."""
        m, rounding = len(rho), _ROUND_OFF * np.abs(rho.diagonal()).max()
        if is_positive(rho, rounding):
            return 0.0
        if m >= LARGE:
            return self._lift_and_clip(rho)
        values, vectors = np.linalg.eigh(rho)
        kept = self._rescaled(np.maximum(values, 0), values)
        X = vectors[:, kept > 0] * np.sqrt(kept[kept > 0])
        rho[...] = X @ X.conj().T
        return self._norm(kept - values)

    def _lift_and_clip(self, rho: np.ndarray) -> float:
        """Only what a small lift leaves negative is found, if there is any."""
        m, trace, tried = len(rho), rho.trace().real, _TRIED_SHARE * self._tol / 2
        height, weights = tried / m, np.zeros(0)
        rho.flat[:: m + 1] += height
        if not is_positive(rho, 0.0):
            X = lacking(rho, _PIVOT_SHARE * self._tol / m, tried)
            weights = np.linalg.norm(X, axis=0) ** 2
            rho += X @ X.conj().T
        added = float(tried + weights.sum())
        if self._keeps_trace:
            rho *= trace / (trace + added)
        moved = height + weights.max(initial=0) if self.backward else added
        return float(moved + added * self._keeps_trace)

    def _norm(self, eigenvalues: np.ndarray) -> float:
        return float(np.abs(eigenvalues).max() if self.backward else np.abs(eigenvalues).sum())

    def _rescaled(self, kept: np.ndarray, values: np.ndarray) -> np.ndarray:
        return kept * (values.sum() / kept.sum()) if self._keeps_trace else kept

    def _as_factors(self, phases: Sequence[complex], matrices: np.ndarray) -> tuple[State, float]:
        signs, parts, change = [], [], 0.0
        for phase, rho in zip(phases, matrices, strict=True):
            values, vectors = np.linalg.eigh(rho)
            kept = values * (np.abs(values) > len(rho) * _ROUND_OFF * np.abs(values).max())
            if self.clips:
                is_faint = np.maximum(kept, 0).cumsum() <= min(_FAINT_SHARE * self._tol, values[-1]) / 2
                kept = self._rescaled(kept * ~is_faint, values)
            change += self._norm(kept - values)
            for sign in (1, -1):
                chosen = np.flatnonzero(sign * kept > 0)[::-sign]
                if len(chosen) or (sign == 1 and not kept.any()):
                    X = vectors[:, chosen] * np.sqrt(self.scale * sign * kept[chosen])
                    signs.append(sign * phase)
                    parts.append(around_factor(self.subspace.factors(X), self.subspace.dims))
        return combine(signs, parts), change
