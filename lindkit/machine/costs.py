"""The measured seconds behind `auto`, on the core that `Cost` describes. m is the dimension throughout.

Each operation's fields are seconds, and its `seconds` is linear in them. That is how `python -m benchmarks.costs`
fits them again.
"""

import math
from typing import NamedTuple

# From this dimension on, a packed matrix and its product no longer fit the cache.
_SMALLEST_UNCACHED = 400
# A full A of more entries than this goes to BLAS.
_MOST_FUSED_ENTRIES = 500
# Jumps with this many diagonals leave the fused kernel, for plain products.
_FEWEST_PLAIN_DIAGONALS = 6
# A matrix that is this full multiplies faster as a dense one.
_DENSE_FILL = 0.2
# A term's recurrence and sum cost as much as this many more entries in each row of A.
_RECURRENCE_ENTRIES = 4
# The matrix products of one Padé approximant, before any squaring.
_PADE_PRODUCTS = 8


class Fixed(NamedTuple):
    """An operation whose size does not matter."""

    call: float

    def seconds(self) -> float:
        return self.call


class LindbladianProduct(NamedTuple):
    """The whole Lindbladian on one packed matrix."""

    call: float = 3e-6
    cached_entry: float = 1.2e-9
    uncached_entry: float = 2.5e-9
    sparse_drift: float = 7e-11  # for each entry of A and column of ρ
    dense_drift_call: float = 2e-5
    dense_drift_entry: float = 1e-8
    dense_drift_cube: float = 2e-10
    # The rest are for each jump and entry of ρ.
    jump_band: float = 1e-10
    plain_jump: float = 1e-8
    plain_jump_diagonal: float = 2e-9
    plain_jump_row: float = 4e-10

    def seconds(self, m: int, nonzeros: int, jumps: int, jump_nonzeros: int) -> float:
        entry = self.cached_entry if m < _SMALLEST_UNCACHED else self.uncached_entry
        seconds = self.call + entry * m * m
        if nonzeros == m * m > _MOST_FUSED_ENTRIES:
            seconds += self.dense_drift_call + (self.dense_drift_cube * m + self.dense_drift_entry) * m * m
        else:
            seconds += self.sparse_drift * m * nonzeros
        if not jumps:
            return seconds
        diagonals = jump_nonzeros / jumps / m
        if diagonals < _FEWEST_PLAIN_DIAGONALS:
            jump = self.jump_band * (1 + diagonals**2)
        elif diagonals < _DENSE_FILL * m:
            jump = self.plain_jump + self.plain_jump_diagonal * diagonals
        else:
            jump = self.plain_jump + self.plain_jump_row * m
        return seconds + jumps * m * m * jump


class RungeKuttaStage(NamedTuple):
    """What a stage of `liouville`'s pair takes beside its product: coefficients, mixing and step control."""

    call: float = 1e-5
    entry: float = 1e-9

    def seconds(self, m: int) -> float:
        return self.call + self.entry * m * m


class DrivenTerm(NamedTuple):
    """One term of the Taylor series under so many changing weights, if the whole Lindbladian takes `product`."""

    call: float = 2e-5  # for each part of the Lindbladian
    entry: float = 3.5e-9  # for each changing weight
    whole: float = 1.1

    def seconds(self, m: int, product: float, drives: int) -> float:
        return self.call * (1 + drives) + self.entry * drives * m * m + self.whole * product


class MatrixPowers(NamedTuple):
    """The exponential of `count` real blocks of one size, squared until it spans `radians`."""

    call: float = 1e-4
    product_entry: float = 2e-9
    product_cube: float = 5e-11

    def seconds(self, count: float, size: float, radians: float) -> float:
        product = self.product_cube * size**3 + self.product_entry * size**2
        return self.call + count * (_PADE_PRODUCTS + math.log2(1 + radians)) * product


class Clipping(NamedTuple):
    """The eigenvectors that make a dense state positive."""

    call: float = 2e-5
    entry: float = 1e-7
    cube: float = 7e-10

    def seconds(self, m: int) -> float:
        return self.call + self.entry * m * m + self.cube * m**3


class ChebyshevSeries(NamedTuple):
    """A series of `terms` products of A with a block."""

    call: float = 3e-5
    sparse_entry: float = 1.2e-10  # for each term, entry of A and column
    dense_entry: float = 2e-10

    def seconds(self, m: int, nonzeros: int, columns: int, terms: float) -> float:
        entry = self.dense_entry if nonzeros == m * m else self.sparse_entry
        return self.call + terms * (nonzeros + _RECURRENCE_ENTRIES * m) * columns * entry


class DenseExponential(NamedTuple):
    """The exponential of a complex m × m matrix, and its product with a dense state."""

    call: float = 1e-4
    product_cube: float = 2e-10

    def seconds(self, m: int, squarings: float) -> float:
        return self.call + self.product_cube * (_PADE_PRODUCTS + 1 + squarings) * m**3


class GramCompression(NamedTuple):
    """`gram` on an m × n factor."""

    call: float = 3e-5
    product: float = 2.5e-10
    eigen_entry: float = 8e-8
    eigen_cube: float = 3e-10

    def seconds(self, m: int, n: int) -> float:
        k = min(m, n)
        return self.call + self.product * m * n * k + self.eigen_entry * k**2 + self.eigen_cube * k**3


class DenseKrausStep(NamedTuple):
    """A step of `kraus4`, without the calls of its exponential."""

    call: float = 2e-4
    cube: float = 1e-10
    sandwich_cube: float = 8e-10  # for each exponential
    # The rest are for each stage.
    jump_call: float = 2e-5
    jump_entry: float = 1e-8
    jump_nonzero: float = 1e-9  # for each column of ρ

    def seconds(self, m: int, exponentials: int, stages: int, jumps: int, jump_nonzeros: int) -> float:
        stage = jumps * (self.jump_call + self.jump_entry * m * m) + self.jump_nonzero * m * jump_nonzeros
        return self.call + (self.cube + exponentials * self.sandwich_cube) * m**3 + stages * stage


class FactoredKrausStep(NamedTuple):
    """A step of `lr-kraus4`, without the calls of its exponential and its compressor."""

    call: float = 1e-4
    jumps_call: float = 3e-4
    jump_nonzero: float = 3e-8  # for each column of the factor

    def seconds(self, rank: int, jumps: int, jump_nonzeros: int) -> float:
        return self.call + (self.jumps_call + self.jump_nonzero * rank * jump_nonzeros if jumps else 0.0)


class TangentStage(NamedTuple):
    """One slope of a factor's own equation, with its share of the step. `nonzeros` are those of A and the jumps."""

    call: float = 4e-7
    nonzero: float = 1.8e-10  # for each column
    entry: float = 3.5e-9  # of the factor
    product: float = 4.5e-10  # for each jump, row and pair of columns
    cube: float = 1e-9  # for each jump

    def seconds(self, m: int, nonzeros: int, jumps: int, rank: int) -> float:
        r = -(-rank // 4) * 4
        dense = (1 + jumps) * rank * (self.product * m * r + self.cube * rank * r)
        return self.call + r * (self.nonzero * nonzeros + self.entry * m) + dense


class Eigenvectors(NamedTuple):
    """Of `count` Hermitian blocks of one size."""

    call: float = 1e-5
    block: float = 5e-8
    entry: float = 8e-8
    cube: float = 6e-11

    def seconds(self, count: float, size: int) -> float:
        return self.call + count * (self.block * (size > 1) + self.entry * size**2 + self.cube * size**3)


class EigenOutput(NamedTuple):
    """So many amplitudes of kets, from the eigenvectors of blocks of one size."""

    amplitude: float = 1.5e-8
    product: float = 1.5e-10

    def seconds(self, amplitudes: float, size: int) -> float:
        return amplitudes * (self.amplitude + self.product * size)


class BlockExponential(NamedTuple):
    """The exponential of `count` real blocks of one size, which spans `radians`."""

    call: float = 2e-5
    block: float = 4e-7
    product_entry: float = 2e-10
    product_cube: float = 5e-11

    def seconds(self, count: float, size: float, radians: float) -> float:
        product = self.product_cube * size**3 + self.product_entry * size**2
        return self.call + count * (self.block + (_PADE_PRODUCTS + math.log2(1 + radians)) * product)


class BlockProduct(NamedTuple):
    """Some rows times each of `count` real blocks of one size."""

    call: float = 1.5e-6
    entry: float = 1e-10
    product: float = 5e-11

    def seconds(self, count: float, size: float, rows: float) -> float:
        return self.call + count * size**2 * (self.entry + self.product * rows)


class TaylorTerm(NamedTuple):
    """One term of the compiled series, on vectors of so many doubles."""

    call: float = 3e-8
    double: float = 2e-9  # for each matrix
    nonzero: float = 5e-10
    convolved: float = 1e-10  # for each double, drive and degree

    def seconds(self, doubles: float, nonzeros: float, drives: int, degree: float) -> float:
        each = self.double * (1 + drives) + self.convolved * drives * degree
        return self.call * (1 + drives * degree / 4) + doubles * each + self.nonzero * nonzeros


class TaylorRun(NamedTuple):
    """What the compiled series takes beside its terms: building the matrix, and summing for the outputs."""

    call: float = 2e-4
    nonzero: float = 1.5e-7
    output_double: float = 4e-9

    def seconds(self, nonzeros: float, output_doubles: float) -> float:
        return self.call + self.nonzero * nonzeros + self.output_double * output_doubles


class Assembly(NamedTuple):
    """Summing the jumps into the explicit Lindbladian's entries."""

    nonzero: float = 1e-7
    product: float = 1e-9

    def seconds(self, nonzeros: float, products: float) -> float:
        return self.nonzero * nonzeros + self.product * products


class Unpacking(NamedTuple):
    """A matrix from its reachable entries."""

    entry: float = 5e-9

    def seconds(self, m: int) -> float:
        return self.entry * m * m


class SparseFactors(NamedTuple):
    """Building 𝓛's matrix, and LU factors with `fill` entries in each of its rows."""

    call: float = 6e-4
    nonzero: float = 2.5e-7
    factor_entry: float = 1.9e-8
    product: float = 6e-11

    def seconds(self, size: int, nonzeros: float, fill: float) -> float:
        return self.call + self.nonzero * nonzeros + size * fill * (self.factor_entry + self.product * fill)


class SparseSolve(NamedTuple):
    """One solve with those factors."""

    call: float = 2e-5
    row: float = 3e-8
    factor_entry: float = 4e-10

    def seconds(self, size: int, fill: float) -> float:
        return self.call + size * (self.row + self.factor_entry * fill)


class DriftEigenvectors(NamedTuple):
    """The eigenvectors of A, and their inverse."""

    call: float = 3e-4
    entry: float = 9e-7
    cube: float = 8e-9

    def seconds(self, m: int) -> float:
        return self.call + self.entry * m * m + self.cube * m**3


class SylvesterIteration(NamedTuple):
    """One iteration of `sylvester`, without its product with 𝓛."""

    call: float = 2e-4
    entry: float = 2e-8
    cube: float = 1e-9

    def seconds(self, m: int) -> float:
        return self.call + self.entry * m * m + self.cube * m**3


LINDBLADIAN_PRODUCT = LindbladianProduct()
RUNGE_KUTTA_STAGE = RungeKuttaStage()
DRIVEN_TERM = DrivenTerm()
MATRIX_POWERS = MatrixPowers()
CLIPPING = Clipping()
CHEBYSHEV_SERIES = ChebyshevSeries()
DENSE_EXPONENTIAL = DenseExponential()
GRAM_COMPRESSION = GramCompression()
DENSE_KRAUS_STEP = DenseKrausStep()
FACTORED_KRAUS_STEP = FactoredKrausStep()
TANGENT_STAGE = TangentStage()
EIGENVECTORS = Eigenvectors()
EIGEN_OUTPUT = EigenOutput()
BLOCK_EXPONENTIAL = BlockExponential()
BLOCK_PRODUCT = BlockProduct()
TAYLOR_TERM = TaylorTerm()
TAYLOR_RUN = TaylorRun()
ASSEMBLY = Assembly()
#: Of address space for each complex entry of that matrix, while it is summed, sorted and merged. About 200 are live.
ASSEMBLY_BYTES = 300
UNPACKING = Unpacking()
SPARSE_FACTORS = SparseFactors()
SPARSE_SOLVE = SparseSolve()
DRIFT_EIGENVECTORS = DriftEigenvectors()
SYLVESTER_ITERATION = SylvesterIteration()
#: Making the sparse tables that single steps need, which a stepper that marches does without.
STEPPING_SET_UP = Fixed(2e-3)
#: One more turn of the run's loop with `liouville`.
STOP = Fixed(1e-4)
#: Finding the explicit Lindbladian's blocks, in the largest systems that count as tiny.
BLOCK_SEARCH = Fixed(0.05)
