"""Everything that a component may ask of the run that it is part of."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from lindkit import blocks, memory
from lindkit.equation.generator import Generator
from lindkit.equation.lindbladian import Lindbladian
from lindkit.equation.view import Equation
from lindkit.errors import SolverError
from lindkit.outputs import Outputs
from lindkit.work import Work

if TYPE_CHECKING:
    from lindkit.interfaces import Compressor, ExpmAction

# A truncation of little influence also gets a smaller share of the budget, since it is cheap anyway.
_SHARE_POWER = 0.4
# About how many blocks of the widest size a low-rank step holds at once.
_LIVE_BLOCKS = 3


@dataclass
class Ledger:
    """What one step has lost and asked for, beyond the error of its scheme."""

    dropped: float = 0.0  # by truncation, weighted by its influence on the result
    capped: float = 0.0  # the part of that which `max_rank` forced
    charged: float = 0.0  # by exponentials and by what components report
    compress_shares: float = 0.0
    expm_weight: float = 0.0


class Context:
    """The run's view of the model, this step's tolerances, the chosen components and the work counters.

    States are scaled so that the input has norm one; tolerances are absolute on that scale. Drivers make
    contexts, and so does `lindkit.testing.make_context`.
    """

    def __init__(self, equation: Equation, seed: int = 0) -> None:
        self._equation = equation
        self.dimension: int = equation.dimension
        self._seed = seed
        self.work = Work()
        #: For a component to keep things in for the length of the run. It may be emptied at any step.
        self.cache: dict[Any, Any] = {}
        self.expm: ExpmAction | None = None
        self.compressor: Compressor | None = None
        self.expm_tol = 1e-12
        self.compress_tol = 1e-12
        self.step_tol = 1e-12
        #: The length of the smooth piece of the coefficients that this step lies in.
        self.smooth_length = math.inf
        #: The output times inside the step that an `attempt` is offered.
        self.outputs = Outputs(np.empty(0), 0.0)
        self._spare_expm: Callable[[], ExpmAction]
        self._max_rank: int | None = None
        self._memory_limit: float | None = None
        self._widest = 0
        self._space = np.empty(0, dtype=complex)
        self._window = (-math.inf, math.inf)
        self._is_constant = False
        self._known_weights: np.ndarray | None = None
        self._ledger = Ledger()

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self._seed)

    def _enter(self, window: tuple[float, float], is_constant: bool) -> None:
        if window != self._window:
            self._window, self._is_constant, self._known_weights = window, is_constant, None

    def _clamp(self, t: float) -> float:
        """At a breakpoint, coefficients are read from inside the step."""
        return min(max(t, self._window[0]), self._window[1])

    def weights(self, t: float) -> np.ndarray:
        """The real vector that the `lindbladian` at time t is linear in."""
        if not self._is_constant:
            return self._equation.weights(self._clamp(t))
        if self._known_weights is None:
            self._known_weights = self._equation.weights(sum(self._window) / 2)
        return self._known_weights

    def weights_at(self, times: np.ndarray) -> np.ndarray:
        """`weights` at a few times, one to a row."""
        if self._is_constant:
            return self.weights(times[0])[None].repeat(len(times), axis=0)
        return self._equation.weights_at(np.minimum(np.maximum(times, self._window[0]), self._window[1]))

    def generator(self, t: float) -> Generator:
        """A(t) = −iH(t) − ½ Σ γ(t) L†L."""
        return self._combined(self.weights(t))

    def _combined(self, weights: np.ndarray) -> Generator:
        return Generator(self._equation.drift, weights, self._equation.backward, self.work)

    def _probing_expm(self) -> "ExpmAction":
        """The chosen exponential, or one for the run's own checks where the stepper has none."""
        return self.expm or self._spare_expm()

    def decay_bound(self, t: float) -> float:
        """A bound on ‖Σ γ L†L‖: no state jumps faster."""
        rates = self._equation.drift.decay_rates
        return (rates.fixed or rates.interval(self.weights(t)))[1]

    @property
    def has_jumps(self) -> bool:
        return self._equation.jumps.count > 0

    @cached_property
    def lindbladian(self) -> Lindbladian:
        return Lindbladian(self._equation, self.work)

    def norm(self, eigenvalues: np.ndarray) -> float:
        """The norm that `tol` is stated in, of a Hermitian matrix with these eigenvalues."""
        sizes = np.abs(eigenvalues)
        return float(sizes.max(initial=0) if self._equation.backward else sizes.sum())

    @property
    def frobenius_factor(self) -> float:
        """`norm` is at most this times the Frobenius norm."""
        return 1.0 if self._equation.backward else self.dimension**0.5

    def charge(self, error: float) -> None:
        """Add an error that shorter steps would not remove to the run's estimate."""
        self._ledger.charged += error

    def exponential(
        self, generator: Generator, h: float, block: np.ndarray, weight: float | None = None
    ) -> np.ndarray:
        """exp(h · generator) · block by the chosen action, counted and charged.

        A relative error ε in the block costs the state 2ε · weight; for a factor, weight is its trace.
        """
        if self.expm is None:
            raise SolverError('a stepper that takes exponentials must declare "expm" in `uses`')
        out = self.expm.apply(generator, h, block, self.expm_tol, self)
        if getattr(out, "shape", None) != block.shape:
            raise SolverError(
                f"the exponential {self.expm.name!r} must return an array of shape {block.shape}"
            )
        weight = float(np.vdot(block, block).real) if weight is None else weight
        self.work.exponentials += 1
        self._ledger.expm_weight += 2 * weight
        self.charge(2 * weight * self.expm_tol)
        return out

    def compress(self, factor: np.ndarray, influence: float = 1.0) -> np.ndarray:
        """A narrower factor by the chosen compressor, within `max_rank`, counted and charged."""
        return self._compress(factor, self._allowance(influence), influence, None)

    def _compress(
        self, factor: np.ndarray, allowance: float, influence: float, weight: float | None
    ) -> np.ndarray:
        if self.compressor is None:
            raise SolverError('a stepper that adds factored states must declare "compress" in `uses`')
        if not factor.shape[1]:
            return factor
        weight = float(np.vdot(factor, factor).real) if weight is None else weight
        if not math.isfinite(weight):
            raise FloatingPointError("the state is no longer finite")
        # However little of the state a far too long step has left, it must not all be dropped.
        tol = min(allowance, weight / 2)
        narrow, dropped = self.compressor.compress(factor, tol, self)
        self.work.compressions += 1
        self._lose(dropped, influence)
        if self._max_rank is not None and narrow.shape[1] > self._max_rank:
            values, vectors = np.linalg.eigh(blocks.gram(narrow))
            narrow = blocks.multiply(narrow, vectors[:, : -self._max_rank - 1 : -1])
            capped = max(float(values[: -self._max_rank].sum()), 0.0)
            self._lose(capped, influence)
            self._ledger.capped += influence * capped
        return narrow

    def _amplitudes(self, t: float) -> np.ndarray:
        jumps = self._equation.jumps
        if jumps.is_constant:
            return np.ones(jumps.count)
        return jumps.amplitudes(self._equation.values(self._clamp(t)))

    def _allowance(self, influence: float, share: float = 1.0) -> float:
        """The weight that one truncation may drop."""
        influence = max(influence, 1e-12)
        share *= min(1.0, influence**_SHARE_POWER)
        self._ledger.compress_shares += share
        return self.compress_tol * share / influence

    def _lose(self, weight: float, influence: float) -> None:
        self._ledger.dropped += influence * weight

    def _space_for(self, columns: int) -> np.ndarray:
        """Room for a passing block. It is kept, since touching fresh pages costs more than filling them."""
        self._require_columns(columns)
        if len(self._space) < self.dimension * columns:
            self._space = np.empty(self.dimension * (columns + columns // 4), dtype=complex)
        return self._space[: self.dimension * columns].reshape(self.dimension, columns)

    def _kept(self, block: np.ndarray) -> np.ndarray:
        """A component's result, copied if it still lies in that room."""
        return block.copy() if np.may_share_memory(block, self._space) else block

    def _require_columns(self, columns: int) -> None:
        if columns > self._widest:
            size = 16.0 * _LIVE_BLOCKS * columns * (self.dimension + min(columns, self.dimension))
            way_out = "loosen tol, or set max_rank"
            memory.require(size, f"a low-rank step with {columns} columns", way_out, self._memory_limit)
            self._widest = columns
