"""A positive state held as a factor X, with ρ = XX†."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from lindkit import blocks, memory
from lindkit.equation import tiles
from lindkit.equation.jumps import Jumped
from lindkit.errors import InputError
from lindkit.operators import Dims, as_array, dims_of, to_dense
from lindkit.states.base import LinearObservable, State, checked_dims
from lindkit.states.columns import Columns, Stored, picked, side_by_side
from lindkit.states.dense import DenseState

if TYPE_CHECKING:
    from lindkit.context import Context
    from lindkit.equation.generator import Generator

# Of one compression's tolerance, the parts that may go on leaving out whole columns, which costs nothing:
# of a jump, of a sum, and of a sum of faint influence, whose rank matters less than the time to find it.
_JUMP_PRUNING, _SUM_PRUNING, _FAINT_PRUNING = 0.35, 0.25, 0.5
_FAINT = 0.2
_FEWEST_TO_PRUNE = 24


class FactoredState(State):
    """ρ = XX† for an m × r `factor` X; a ket is a factor of one column."""

    # Inside a step, a state may be only a recipe until something reads its factor.
    _recipe: Columns | None = None

    def __init__(self, factor: Any, dims: Sequence[int] | None = None) -> None:
        X = to_dense(as_array(factor, "FactoredState's factor"))
        if X.ndim > 2 or not len(X):
            raise InputError(f"FactoredState needs a factor of shape (m, r); got shape {X.shape}")
        self._set(X.reshape(len(X), -1), checked_dims(dims or dims_of(factor), len(X)))

    def _set(self, factor: np.ndarray, dims: Dims | None) -> Self:
        self._stored, self.dims = Stored(np.ascontiguousarray(factor, dtype=complex)), dims
        self.dimension, self.rank = factor.shape
        return self

    @classmethod
    def _of(cls, factor: np.ndarray, dims: Dims | None) -> Self:
        return cls.__new__(cls)._set(factor, dims)

    def _deferred(self, recipe: Columns) -> Self:
        state = type(self).__new__(type(self))
        state._recipe, state.dims = recipe, self.dims
        state.dimension, state.rank = self.dimension, len(recipe.numbers)
        return state

    @property
    def factor(self) -> np.ndarray:
        if self._recipe is not None:
            whole = side_by_side(
                [self._recipe], lambda width: np.empty((self.dimension, width), dtype=complex)
            )
            self._stored, self._recipe = whole, None
        return self._stored.block

    @property
    def _columns(self) -> Columns:
        return self._recipe or Columns(self._stored, np.arange(self.rank))

    def dense(self) -> np.ndarray:
        memory.require(
            16.0 * self.dimension**2,
            "a dense state",
            "use expect(), populations(), ptrace() or factor instead",
        )
        return self.factor @ self.factor.conj().T

    def trace(self) -> float:
        return float(np.vdot(self.factor, self.factor).real)

    def populations(self) -> np.ndarray:
        real = self.factor.view(float)
        return np.einsum("ij,ij->i", real, real)

    def eigenvalues(self) -> np.ndarray:
        return np.linalg.svd(self.factor, compute_uv=False) ** 2

    def _expect(self, observable: LinearObservable) -> complex:
        return observable.overlap(self.factor, self.factor)

    def _partial_trace(self, dims: Dims, keep: list[int]) -> State:
        order = keep + [i for i in range(len(dims) + 1) if i not in keep]
        kept = tuple(dims[i] for i in keep)
        X = self.factor.reshape(*dims, self.rank).transpose(order).reshape(np.prod(kept), -1)
        if X.shape[1] > X.shape[0]:
            X = blocks.triangle(X.T).T
        return self._of(X, kept)

    # What a scheme is written in. `DenseState` has the same.

    def with_factor(self, factor: np.ndarray) -> Self:
        """A state of the same system around another factor, which is not copied."""
        return self._of(factor, self.dims)

    def scaled(self, weight: float) -> Self:
        """weight · ρ, for a weight that is not negative."""
        if weight < 0:
            raise InputError(f"a factored state takes only weights that are not negative; got {weight:g}")
        if self._recipe is not None:
            return self._deferred(self._recipe._replace(weight=weight * self._recipe.weight))
        return self.with_factor((weight**0.5 * self.factor.view(float)).view(complex))

    def propagate(self, generator: "Generator", h: float, context: "Context") -> Self:
        """UρU† with U = exp(h · generator)."""
        return self.propagate_together([self], generator, h, context)[0]

    @classmethod
    def propagate_together(
        cls, states: Sequence[Self], generator: "Generator", h: float, context: "Context"
    ) -> list[Self]:
        """`propagate` for each of the states, with one exponential."""
        joined = side_by_side([state._columns for state in states], context._space_for)
        X, weight = joined.block, None
        if X.shape[1] > tiles.WIDEST:
            generator, weight = generator._for_factor(X, joined.weights()), float(joined.weights().sum())
        if X.shape[1]:
            X = context._kept(context.exponential(generator, h, X, weight))
        moved = states[0].with_factor(X)
        if len(states) == 1:
            return [moved]
        edges = itertools.pairwise([0, *itertools.accumulate(state.rank for state in states)])
        return [moved._deferred(Columns(moved._stored, np.arange(*pair))) for pair in edges]

    def jump(self, t: float, weight: float, context: "Context", influence: float = 1.0) -> Self:
        """weight · Σ γ L ρ L† at time t. Columns too light to matter are never built."""
        jumped = Jumped(context._equation.jumps, context._amplitudes(t), self.factor)
        wanted, pruned = _heaviest(weight * jumped.weights(), context._allowance(influence, _JUMP_PRUNING))
        context._lose(pruned, influence)
        context._require_columns(len(wanted))
        context.work.operator_products += len(jumped.weights()) + len(wanted)
        return self._deferred(Columns(jumped, wanted, weight))

    def add(self, *others: Self, context: "Context", influence: float = 1.0) -> Self:
        """The sum, compressed.

        `influence` says how much of an error made here reaches the step's result. Below one it allows a
        looser truncation, as for an inner stage that is used only through one more jump.
        """
        parts, weight, pruned = [state._columns for state in (self, *others)], None, 0.0
        allowance = context._allowance(influence)
        if sum(len(part.numbers) for part in parts) >= _FEWEST_TO_PRUNE:
            weights = np.concatenate([part.weights() for part in parts])
            share, weight = _FAINT_PRUNING if influence < _FAINT else _SUM_PRUNING, float(weights.sum())
            kept, pruned = _heaviest(weights, share * min(allowance, weight / 2))
            context._lose(pruned, influence)
            parts, weight = picked(parts, kept), weight - pruned
        X = side_by_side(parts, context._space_for).block
        return self.with_factor(context._kept(context._compress(X, allowance - pruned, influence, weight)))

    def compressed(self, context: "Context", influence: float = 1.0) -> Self:
        return self.add(context=context, influence=influence)


def _heaviest(weights: np.ndarray, allowance: float) -> tuple[np.ndarray, float]:
    """The ascending numbers of the columns left when the lightest are dropped, and the weight of those."""
    order = weights.argsort()
    lightest = weights[order].cumsum()
    count = lightest.searchsorted(allowance, "right")
    kept = order[count:]
    kept.sort()
    return kept, float(lightest[count - 1]) if count else 0.0


def signed_eigenvalues(X: np.ndarray, signs: np.ndarray, accuracy: float = 0.0) -> np.ndarray:
    """The non-zero eigenvalues of X·diag(signs)·X† for real signs, to `accuracy` times ‖X‖²_F in sum."""
    if accuracy > 1e-7 and X.shape[0] > 2 * X.shape[1]:
        # Several times faster than QR, but it resolves a cancellation only to √ε.
        from scipy.linalg.lapack import zpstrf

        G = blocks.gram(X)
        R, pivots, rank, _ = zpstrf(G, tol=1e-15 * G.diagonal().real.max(initial=0))
        R, signs = np.triu(R[:rank]), signs[pivots - 1]
    else:
        R = blocks.triangle(X)
    return np.linalg.eigvalsh((R * signs) @ R.conj().T)


Stepped = DenseState | FactoredState
