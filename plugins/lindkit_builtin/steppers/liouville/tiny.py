"""Exponentials of the explicit m² × m² Lindbladian, for tiny systems that are stiff or run for long.

Their cost grows only with the logarithm of ‖h𝓛‖. The matrix is held as its independent blocks, which are
small wherever a quantity such as the excitation number's change is conserved.
"""

import functools
import math

import numpy as np
import scipy.linalg

from lindkit import Context, Lindbladian

LARGEST_DIMENSION = 180
_MOST_NONZEROS = 3e6
MOST_ENTRIES = 2500**2
_RADIX = 16
_EPSILON = 2.0**-52


class Ladder:
    """exp(hS) y for a stack of matrices S and any h, from the powers exp(16^j δS), made as they are needed."""

    def __init__(self, S: np.ndarray) -> None:
        self.norm = max(float(np.abs(S).sum(axis=1).max()), 1e-300)
        self._unit = S / self.norm
        self._powers: list[np.ndarray] = []

    def _power(self, level: int) -> np.ndarray:
        while len(self._powers) <= level:
            last = self._powers[-1] if self._powers else None
            self._powers.append(
                scipy.linalg.expm(self._unit) if last is None else np.linalg.matrix_power(last, _RADIX)
            )
        return self._powers[level]

    def apply(self, h: float, y: np.ndarray) -> np.ndarray:
        count, fraction = divmod(h * self.norm, 1)
        term, k, bound = y, 0, 1.0
        while (bound := bound * fraction / (k := k + 1)) > _EPSILON / 4:
            term = fraction / k * (self._unit @ term)
            y = y + term
        count, level = int(count), 0
        while count:
            # At the top, a few more products with a vector are cheaper than four more squarings.
            count, digit = (0, count) if count <= y.shape[1] / 4 else divmod(count, _RADIX)
            for _ in range(digit):
                y = self._power(level) @ y
            level += 1
        return y


class Blocks:
    """The Lindbladian as a stack of equal dense blocks, linear in the weights."""

    def __init__(self, context: Context, weight_count: int) -> None:
        from scipy.sparse.csgraph import connected_components

        parts = [context.lindbladian.superoperator(unit) for unit in np.eye(weight_count)]
        _, labels = connected_components(sum(map(abs, parts[1:]), abs(parts[0])), directed=False)
        sizes = np.bincount(labels)
        self.size = int(sizes.max()) if len(labels) > 16 else len(labels)
        offsets, filled = np.zeros(len(sizes), dtype=int), 0
        for component in np.argsort(-sizes, kind="stable"):
            if filled % self.size + sizes[component] > self.size:
                filled += -filled % self.size
            offsets[component], filled = filled, filled + sizes[component]
        self.count = -(-filled // self.size)
        order = np.argsort(labels, kind="stable")
        self._slots = np.empty(len(labels), dtype=int)
        self._slots[order] = (
            offsets[labels[order]] + np.arange(len(labels)) - (np.cumsum(sizes) - sizes)[labels[order]]
        )
        entries = [part.tocoo() for part in parts]
        self._places = np.concatenate(
            [self._slots[S.row] * self.size + self._slots[S.col] % self.size for S in entries]
        )
        self._values = np.concatenate([S.data for S in entries])
        self._owners = np.repeat(np.arange(weight_count), [S.nnz for S in entries])

    @classmethod
    def of(cls, context: Context, weights: np.ndarray) -> "Blocks | None":
        """None where the system is not tiny."""
        if (
            context.dimension > LARGEST_DIMENSION
            or context.lindbladian.superoperator_nonzeros > _MOST_NONZEROS
        ):
            return None
        blocks = context.lindbladian.kept(cls, lambda: cls(context, len(weights)))
        return blocks if blocks.count * blocks.size**2 <= MOST_ENTRIES else None

    def matrices(self, weights: np.ndarray) -> np.ndarray:
        flat = np.bincount(self._places, self._values * weights[self._owners], self.count * self.size**2)
        return flat.reshape(self.count, self.size, self.size)

    def pack(self, rho: np.ndarray) -> np.ndarray:
        y = np.zeros(self.count * self.size)
        y[self._slots] = (rho.real + rho.imag).ravel()
        return y.reshape(self.count, self.size, 1)

    def unpack(self, y: np.ndarray) -> np.ndarray:
        m = math.isqrt(len(self._slots))
        return Lindbladian.hermitian(y.ravel()[self._slots].reshape(m, m))


def ladder_seconds(count: float, size: float, radians: float) -> float:
    return 1e-4 + count * (8 + math.log2(1 + radians)) * (5e-11 * size**3 + 2e-9 * size**2)


def evolve(
    blocks: Blocks, weights: np.ndarray, rho: np.ndarray, h: float, inner: np.ndarray, context: Context
) -> np.ndarray:
    """exp(h𝓛)ρ, to round-off; and the outputs that lie `inner` into the step."""
    key, ladder = context.cache.get(Ladder, (None, None))
    if key != weights.tobytes():
        ladder = Ladder(blocks.matrices(weights))
        context.cache[Ladder] = weights.tobytes(), ladder
    context.work.exponentials += 1
    context.work.operator_products += context.dimension * (1 + len(inner))
    context.charge(_EPSILON * (4 + ladder.norm * h))
    start, row = blocks.pack(rho), context.lindbladian.zeros(1)
    for length in inner.tolist():
        context.lindbladian.pack(blocks.unpack(ladder.apply(length, start)), row[0])
        context.outputs.supply(np.ones((1, 1)), row)
    return blocks.unpack(ladder.apply(h, start))


def evolve_driven(
    blocks: Blocks, rho: np.ndarray, t: float, h: float, nodes: int, context: Context
) -> np.ndarray:
    """A step with a slowly changing 𝓛(t), however stiff or fast 𝓛 itself is.

    With a second time s, Y(τ, s) obeys the constant equation ∂_τ Y = 𝓛(s)Y − ∂_s Y, and ρ(t + h) = Y(h, t + h)
    (the (t, t′) method of Peskin and Moiseyev, 1993). Here s is collocated on Radau nodes. Magnus steps
    would leave a fast-decaying part behind by a fixed fraction of the step.
    """
    points, derivative = _radau(nodes)
    n = blocks.size
    S = np.tile(np.kron(-derivative, np.eye(n)), (blocks.count, 1, 1))
    for i, point in enumerate(points):
        S[:, i * n : (i + 1) * n, i * n : (i + 1) * n] += h * blocks.matrices(context.weights(t + point * h))
    ladder = Ladder(S)
    context.work.exponentials += 1
    context.work.operator_products += nodes * context.dimension
    context.charge(_EPSILON * ladder.norm)
    return blocks.unpack(ladder.apply(1.0, np.tile(blocks.pack(rho), (1, nodes, 1)))[:, -n:])


@functools.cache
def _radau(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes in (0, 1], the last being 1, and the matrix that differentiates a polynomial given on them."""
    points = (1 + np.sort(np.polynomial.legendre.legroots([0] * (count - 1) + [-1, 1]).real)) / 2
    gaps = points[:, None] - points + np.eye(count)
    products = gaps.prod(axis=1)
    derivative = products[:, None] / products / gaps
    return points, derivative - np.diag(derivative.sum(axis=1))
