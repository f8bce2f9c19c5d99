"""X′ = AX + Σ (LX M† − ½ X M M†) − XΩ, with M = (X†X + ε)⁻¹ X†LX. The skew `spin` Ω leaves XX† as it is."""

import math
from typing import Any

import numpy as np

from lindkit.machine.kernels.compiling import fused
from lindkit.machine.kernels.tangent import blocks, small
from lindkit.machine.kernels.tangent.phases import turned

Array = np.ndarray


@fused
def _chebyshev(series: Array, x: float) -> float:
    last = before = 0.0
    for k in range(series.size - 1, 0, -1):
        last, before = series[k] + 2 * x * last - before, last
    return series[0] + x * last - before


@fused
def set_values(equation: Any, series: Array, x: float, is_turning: bool, room: Any) -> None:
    """A's entries and the jumps' amplitudes at x, in the frame or not."""
    pieces = equation.scatters[0][0].size - 1
    for part in range(3):
        (starts, places, values), out = equation.scatters[part], room.values[part]
        blocks.clear(out)
        for j in range(pieces):
            weight = _chebyshev(series[j], x)
            for e in range(starts[j], starts[j + 1]):
                out[places[e]] += weight * values[e]
    if is_turning:
        for i in range(equation.frequencies.size):
            room.values[2][2 * i + 1] += equation.frequencies[i]
    for p in range(room.amplitudes.size):
        j = pieces + 3 * p
        root = math.sqrt(max(_chebyshev(series[j + 2], x), 0.0))
        room.amplitudes[p] = complex(root * _chebyshev(series[j], x), root * _chebyshev(series[j + 1], x))


@fused
def discs(equation: Any, room: Any, shift: float) -> tuple[float, float, float]:
    """Gershgorin's bounds on A + i · shift · frequencies: on the imaginary parts, and on −Re of the diagonal."""
    indptr, (real, imag, diagonal), one = equation.pattern[0], room.values, np.uint64(1)
    low, high, decay = math.inf, -math.inf, 0.0
    for i in range(np.uint64(indptr.size - 1)):
        radius, centre = 0.0, diagonal[i + i + one] + (shift * equation.frequencies[i] if shift else 0.0)
        for e in range(indptr[i], indptr[i + one]):
            radius += math.sqrt(real[e] * real[e] + imag[e] * imag[e]) if real.size else abs(imag[e])
        low, high, decay = min(low, centre - radius), max(high, centre + radius), max(decay, -diagonal[i + i])
    return low, high, decay


@fused
def slope(
    equation: Any, room: Any, rank: int, damping: float, offset: float, out: Array
) -> tuple[float, float]:
    """At room.blocks[0], which is in a frame that has turned for the time `offset`.

    Returns the loss Σ ‖LX − XM‖², and the slope of ‖X‖².
    """
    X, count = room.blocks[0], len(room.blocks)
    m, width, loss = equation.pattern[0].size - 1, 2 * room.spin.shape[1], 0.0
    if offset:
        turned(equation.frequencies, offset, room.phases)
        blocks.turn(X, width, room.phases, -1.0)
    blocks.drift(equation.pattern, room.values, X, width, out)
    for k in range(1, count):
        blocks.jump(equation.jumps, (k - 1) * m, m, room.amplitudes, X, width, room.blocks[k])
        loss += blocks.dot(room.blocks[k], room.blocks[k])
    if count > 1:
        blocks.overlaps(X, room.blocks, count, rank, room.sums, room.small)
        loss -= small.regress(room.small, rank, damping)
    small.set_factors(room.small, count, rank, room.spin, room.factors)
    blocks.add_products(room.blocks, count, rank, room.factors, out)
    rise = 2 * blocks.dot(X, out)
    if offset:
        blocks.turn(out, width, room.phases, 1.0)
    return loss, rise
