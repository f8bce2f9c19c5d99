"""A positive state held as a factor X, with ρ = XX†."""

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lindkit import blocks
from lindkit.equation import tiles
from lindkit.equation.jumps import Jumped
from lindkit.errors import InputError
from lindkit.machine import memory
from lindkit.model.operators import Dims, as_array, dims_of, to_dense
from lindkit.states import merging, truncation
from lindkit.states.base import LinearObservable, State, checked_dims
from lindkit.states.columns import Columns, Factor, Stored, picked, side_by_side

if TYPE_CHECKING:
    from lindkit.equation.generator import Generator
    from lindkit.plugin.context import Context

# Of one compression's tolerance, the parts that may go on leaving out whole columns, which costs nothing:
# of a jump, of a sum, and of a sum of faint influence, whose rank matters less than the time to find it.
_JUMP_PRUNING, _SUM_PRUNING, _FAINT_PRUNING = 0.35, 0.25, 0.5
_FAINT = 0.2
_FEWEST_TO_PRUNE = 24


class FactoredState(State):
    """ρ = XX† for an m × r `factor` X; a ket is a factor of one column."""

    held: Factor

    def __init__(self, factor: Any, dims: Sequence[int] | None = None) -> None:
        X = to_dense(as_array(factor, "FactoredState's factor"))
        if X.ndim > 2 or not len(X):
            raise InputError(f"FactoredState needs a factor of shape (m, r); got shape {X.shape}")
        self.held = Factor(len(X), stored=Stored(np.ascontiguousarray(X.reshape(len(X), -1))))
        self.dims = checked_dims(dims or dims_of(factor), len(X))
        self.dimension, self.rank = self.factor.shape

    def _deferred(self, recipe: Columns) -> "FactoredState":
        return _holding(Factor(self.dimension, recipe=recipe), len(recipe.numbers), self.dims)

    @property
    def factor(self) -> np.ndarray:
        return self.held.stored.block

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
        return around_factor(X, kept)

    # What a scheme is written in. `DenseState` has the same.

    def with_factor(self, factor: np.ndarray) -> "FactoredState":
        """A state of the same system around another factor, which is not copied."""
        return around_factor(factor, self.dims)

    def scaled(self, weight: float) -> "FactoredState":
        """weight · ρ, for a weight that is not negative."""
        if weight < 0:
            raise InputError(f"a factored state takes only weights that are not negative; got {weight:g}")
        if (recipe := self.held.recipe) is not None:
            return self._deferred(recipe._replace(weight=weight * recipe.weight))
        return self.with_factor((weight**0.5 * self.factor.view(float)).view(complex))

    def propagate(self, generator: "Generator", h: float, context: "Context") -> "FactoredState":
        """UρU† with U = exp(h · generator)."""
        return self.propagate_together([self], generator, h, context)[0]

    @classmethod
    def propagate_together(
        cls, states: Sequence["FactoredState"], generator: "Generator", h: float, context: "Context"
    ) -> list["FactoredState"]:
        """`propagate` for each of the states, with one exponential."""
        joined = side_by_side([state.held.columns for state in states], context.workspace.block)
        X, weight = joined.block, None
        if X.shape[1] > tiles.WIDEST:
            generator = generator._for_factor(X, joined.weights())  # noqa: SLF001  (a hint, not a promise)
            weight = float(joined.weights().sum())
        if X.shape[1]:
            X = context.workspace.kept(context.exponential(generator, h, X, weight))
        moved = states[0].with_factor(X)
        if len(states) == 1:
            return [moved]
        edges = itertools.pairwise([0, *itertools.accumulate(state.rank for state in states)])
        return [
            _holding(
                Factor(len(X), recipe=Columns(moved.held.stored, np.arange(low, high))),
                high - low,
                moved.dims,
            )
            for low, high in edges
        ]

    def jump(self, t: float, weight: float, context: "Context", influence: float = 1.0) -> "FactoredState":
        """weight · Σ γ L ρ L† at time t. Columns too light to matter are never built.

        Beside an unbiased compressor, nor are more than `max_rank` of them: they are merged at random.
        """
        jumped = Jumped(context.equation.jumps, context.window.amplitudes(t), self.factor)
        wanted, pruned = truncation.heaviest(
            weight * jumped.weights(),
            context.ledger.allowance(context.compress_tol, influence, _JUMP_PRUNING),
        )
        context.ledger.drop(pruned, influence)
        context.work.operator_products += len(jumped.weights()) + len(wanted)
        if (most := truncation.sampled_rank(context)) is not None:
            total = weight * float(jumped.weights()[wanted].sum())
            if not math.isfinite(total):
                raise FloatingPointError("the state is no longer finite")
            if len(wanted) > (width := merging.width_for(total, most)):
                context.ledger.scatter(total, influence)
                return self.with_factor(merging.merged(jumped, wanted, weight**0.5, width, context.rng))
        context.workspace.require(len(wanted))
        return self._deferred(Columns(jumped, wanted, weight))

    def add(self, *others: "FactoredState", context: "Context", influence: float = 1.0) -> "FactoredState":
        """The sum, compressed.

        `influence` says how much of an error made here reaches the step's result. Below one it allows a
        looser truncation, as for an inner stage that is used only through one more jump.
        """
        parts, weight, pruned = [state.held.columns for state in (self, *others)], None, 0.0
        allowance = context.ledger.allowance(context.compress_tol, influence)
        if sum(len(part.numbers) for part in parts) >= _FEWEST_TO_PRUNE:
            weights = np.concatenate([part.weights() for part in parts])
            share, weight = _FAINT_PRUNING if influence < _FAINT else _SUM_PRUNING, float(weights.sum())
            kept, pruned = truncation.heaviest(weights, share * min(allowance, weight / 2))
            context.ledger.drop(pruned, influence)
            parts, weight = picked(parts, kept), weight - pruned
        X = side_by_side(parts, context.workspace.block).block
        return self.with_factor(
            context.workspace.kept(truncation.compressed(X, allowance - pruned, influence, context, weight))
        )

    def compressed(self, context: "Context", influence: float = 1.0) -> "FactoredState":
        return self.add(context=context, influence=influence)


def _holding(held: Factor, rank: int, dims: Dims | None) -> FactoredState:
    state = FactoredState.__new__(FactoredState)
    state.held, state.dims, state.dimension, state.rank = held, dims, held.rows, rank
    return state


def around_factor(factor: np.ndarray, dims: Dims | None) -> FactoredState:
    """A state of lindkit's own making, whose factor is neither checked nor copied."""
    stored = Stored(np.ascontiguousarray(factor, dtype=complex))
    return _holding(Factor(len(factor), stored=stored), factor.shape[1], dims)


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
