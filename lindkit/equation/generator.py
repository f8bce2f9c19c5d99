"""The no-jump generator A at one time, as an `ExpmAction` sees it."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from lindkit import kernels, threads
from lindkit.equation.drift import Drift
from lindkit.operators import Matrix
from lindkit.work import Work

# Multiply-adds below which a second thread costs more than it brings.
_WORTH_THREADS = 1.2e7
_PRODUCT = np.array([0, 1], dtype=complex)


class Rectangle(NamedTuple):
    """A rectangle in the complex plane: centre ± half_width ± i·half_height."""

    centre: complex
    half_width: float
    half_height: float


class Generator:
    """A = −iH − ½ Σ γ L†L at one time, or a real linear combination of such (`0.5 * A1 + 0.5 * A2`).

    Generators of one run compare equal, and hash alike, where they are the same matrix.
    Products made through `@` and `faber_sum` are counted in the run's work.
    """

    __array_ufunc__ = None  # so that a NumPy scalar times a generator is a generator

    def __init__(self, drift: Drift, weights: np.ndarray, backward: bool, work: Work) -> None:
        self._drift = drift
        self._weights = weights
        self._backward = backward
        self._work = work
        self.dimension: int = drift.dimension

    @cached_property
    def _piece_weights(self) -> np.ndarray:
        return self._drift.piece_weights(self._weights, self._backward)

    def _with(self, weights: np.ndarray) -> "Generator":
        return Generator(self._drift, weights, self._backward, self._work)

    def __add__(self, other: "Generator") -> "Generator":
        return self._with(self._weights + other._weights)

    def __mul__(self, factor: float) -> "Generator":
        return self._with(float(factor) * self._weights)

    __rmul__ = __mul__

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Generator)
            and other._drift is self._drift
            and other._piece_weights.tobytes() == self._piece_weights.tobytes()
        )

    def __hash__(self) -> int:
        return hash(self._piece_weights.tobytes())

    def decay_part(self) -> "Generator":
        """−½ Σ γ L†L alone. It serves products; its enclosure is that of the whole."""
        part = self._with(self._weights)
        part._piece_weights = self._drift.without_hamiltonian(self._piece_weights)
        return part

    def matrix(self) -> Matrix:
        """A as a SciPy CSR array, or as a NumPy array where the model's operators are dense."""
        return self._matrix

    def dense(self) -> np.ndarray:
        """A as an m × m NumPy array."""
        return self._drift.dense_matrix(self._piece_weights)

    @cached_property
    def _matrix(self) -> Matrix:
        return self._drift.matrix(self._piece_weights)

    def diagonal(self) -> np.ndarray | None:
        """A's entries, where A is a diagonal matrix."""
        if self._drift.is_dense or self._drift.pattern.indices.size:
            return None
        return self._piece_weights @ self._drift.pattern.diagonals

    def enclosure(self) -> Rectangle:
        """A rectangle that holds A's numerical range, and so its eigenvalues."""
        low, high = self._drift.energies.interval(self._weights)
        slow, fast = self._drift.decay_rates.interval(self._weights)
        energy = (low + high) / 2 if self._backward else -(low + high) / 2
        return Rectangle(complex(-(slow + fast) / 4, energy), (fast - slow) / 4, (high - low) / 2)

    def __matmul__(self, block: np.ndarray) -> np.ndarray:
        if block.ndim == 1:
            return (self @ block[:, None])[:, 0]
        if self._drift.is_dense:
            self._work.operator_products += block.shape[1]
            return self._matrix @ block
        return self._sparse_sum(self._unscaled, block, _PRODUCT, 0.0, np.ones(2), -1.0, 1)

    @cached_property
    def _unscaled(self) -> tuple[np.ndarray, ...]:
        return self._values(0, 1)

    def _values(self, centre: complex, radius: float) -> tuple[np.ndarray, ...]:
        pattern, weights = self._drift.pattern, self._piece_weights / radius
        diagonal = weights @ pattern.diagonals - complex(centre) / radius
        return pattern.real.combine(weights), pattern.imag.combine(weights), diagonal

    def faber_sum(
        self,
        block: np.ndarray,
        coefficients: np.ndarray,
        *,
        centre: complex,
        radius: float,
        eccentricity: float,
        tails: np.ndarray,
        tol: float,
        repeats: int = 1,
    ) -> np.ndarray:
        """(Σ_k coefficients[k] F_k(Z))^repeats · block with Z = (A − centre)/radius, in the fused kernel.

        F_0 = 1, F_1 = Z, F_2 = Z F_1 − 2d and F_{k+1} = Z F_k − d F_{k−1} are the Faber polynomials of the
        ellipse w + d/w, |w| = 1, where d is `eccentricity`; d = 0 gives a Taylor series. `tails[k]` bounds
        the norm of all that follows degree k. Each repeat stops once it is within tol·‖block‖_F.
        """
        if not self._drift.is_dense:
            values = self._values(centre, radius)
            coefficients = np.asarray(coefficients, dtype=complex)
            return self._sparse_sum(values, block, coefficients, eccentricity, tails, tol, repeats)
        degree = min(int(np.count_nonzero(tails > tol)), len(coefficients) - 1)
        for _ in range(repeats):
            previous, current = np.zeros_like(block), block
            block = coefficients[0] * block
            for k in range(1, degree + 1):
                damping = 2 * eccentricity if k == 2 else eccentricity
                previous, current = current, (self @ current - centre * current) / radius - damping * previous
                block = block + coefficients[k] * current
        return block

    def _sparse_sum(
        self,
        values: tuple[np.ndarray, ...],
        block: np.ndarray,
        coefficients: np.ndarray,
        eccentricity: float,
        tails: np.ndarray,
        tol: float,
        repeats: int,
    ) -> np.ndarray:
        block = np.ascontiguousarray(block, complex)
        if not block.flags.writeable:  # or the kernel would be compiled again for it
            block = block.copy()
        m, columns = block.shape
        if m != self.dimension or len(tails) < len(coefficients) - 1:
            raise ValueError(f"needs a block of {self.dimension} rows and a tail for each degree")
        out = np.empty_like(block)
        pattern = self._drift.pattern
        operations = (pattern.indices.size + 4 * m) * columns * len(coefficients) * repeats
        tiles = _tiles(columns, operations > _WORTH_THREADS)
        allowed = tol * (np.vdot(block, block).real / max(len(tiles), 1)) ** 0.5 if tol > 0 else -1.0

        def run(tiles: np.ndarray) -> int:
            work = self._drift.workspace(6 * m * max(4, 1 << (int(tiles[0, 1]) - 1).bit_length()) + 16)
            return kernels.series.series(
                pattern.indptr, pattern.indices, *values, block.view(float), out.view(float), tiles,
                coefficients, float(eccentricity), tails, allowed, repeats, work,
            )  # fmt: skip

        if columns:
            threaded = operations > _WORTH_THREADS
            self._work.operator_products += (
                sum(threads.each(run, list(tiles[:, None]))) if threaded else run(tiles)
            )
        return out


@lru_cache(maxsize=256)
def _tiles(columns: int, threaded: bool) -> np.ndarray:
    """The first column and width of each tile, widest first."""
    width = 16
    if threaded and columns <= 16:
        width = 8 if columns > 8 else 4
    return np.array(
        [(first, min(width, columns - first)) for first in range(0, columns, width)], dtype=np.int64
    )
