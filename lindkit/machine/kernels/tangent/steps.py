"""Steps of Dormand and Prince's eighth-order pair at one rank, with their control and their outputs."""

import math
from typing import Any

import numpy as np

from lindkit.machine.dormand_prince import EXTENDED, STAGES, local_error
from lindkit.machine.kernels.compiling import fused, lean_kernel
from lindkit.machine.kernels.tangent import blocks, small
from lindkit.machine.kernels.tangent.phases import turned
from lindkit.machine.kernels.tangent.slope import discs, set_values, slope

Array = np.ndarray
_EPSILON = 2.0**-52
_AIM, _ORDER, _LEAST_SHRINK, _MOST_GROWTH = 0.6, 7, 0.2, 3.0
_SHORTEST = 16  # roundings of the time
# A faint column also follows the stages' own errors, at a speed that A does not show. Its relative estimate η does:
# for a mode, the factor is 1.4 √η.
_COLUMN_GAIN = 6.0
_DEFECT_GAIN = 2.0  # on an error of the trace, for that of the state
_EXTENSION_GAIN = 20.0  # from a step's error to that of its continuous extension
# Of the jumps' rate, the rounding in a loss, which is a difference of squares summed with large weights.
_LOSS_ROUNDING = 16 * _EPSILON

_local_error = fused(local_error)


@fused
def _orthogonalise(room: Any, rank: int) -> None:
    """Turn the factor's columns into eigenvectors, and note their weights."""
    X = room.rows[0]
    blocks.mix(1.0, 0.0, room.weights, 0, room.rows, room.blocks[0])
    blocks.overlaps(X, room.blocks, 1, rank, room.sums, room.small)
    small.diagonalise(room.small, rank, room.factors)
    blocks.clear(X)
    blocks.add_products(room.blocks, 1, rank, room.factors, X)
    blocks.mix(1.0, 0.0, room.weights, 0, room.rows, room.blocks[0])
    for a in range(rank):
        room.weights[a] = max(room.small[0, a, a].real, 0.0)
        for b in range(rank):
            room.spin[a, b] = 0


@fused
def _take_off_spin(room: Any, rank: int, damping: float) -> tuple[float, float]:
    """Choose the Ω that makes the first slope least. Returns the range of the columns' frequencies."""
    blocks.overlaps(room.rows[0], room.rows[1:], 1, rank, room.sums, room.small)
    low, high = math.inf, -math.inf
    for a in range(rank):
        for b in range(rank):
            skew = room.small[0, a, b] - room.small[0, b, a].conjugate()
            room.spin[a, b] = skew * (1 / (room.weights[a] + room.weights[b] + damping))
        low, high = min(low, room.spin[a, a].imag), max(high, room.spin[a, a].imag)
    small.set_factors(room.small, 1, rank, room.spin, room.factors)
    blocks.add_products(room.blocks, 1, rank, room.factors, room.rows[1])
    return low, high


@fused
def _stages(
    equation: Any, pair: Any, task: Any, room: Any, step: Any, first: int, last: int
) -> tuple[float, float]:
    """Those slopes. Returns their part in the step's mean of what `slope` returns."""
    (t, h, is_turning), loss, rise = step, 0.0, 0.0
    for s in range(first, last):
        offset = pair.nodes[s] * h
        if task.series.shape[1] > 1:
            set_values(equation, task.series, 2 * (t + offset) / task.length - 1, is_turning, room)
        blocks.mix(1.0, h, pair.stages[s], s, room.rows, room.blocks[0])
        found = slope(equation, room, task.rank, task.damping, offset * is_turning, room.rows[s + 1])
        loss, rise = loss + pair.stages[STAGES, s] * found[0], rise + pair.stages[STAGES, s] * found[1]
    return loss, rise


@fused
def _effect(room: Any, rank: int, error: Array) -> tuple[float, float]:
    """A bound on what this error in the factor does to XX†; and that with the root of each column's relative error."""
    blocks.column_squares(error, room.squares)
    total = graded = 0.0
    for a in range(rank):
        size, length = math.sqrt(room.weights[a]), math.sqrt(room.squares[2 * a] + room.squares[2 * a + 1])
        total, graded = total + 2 * size * length, graded + 2 * length * math.sqrt(size * length)
    return total, graded


@fused
def _trace(room: Any, rank: int) -> float:
    total = 0.0
    for a in range(rank):
        total += room.weights[a]
    return total


@fused
def _estimates(equation: Any, pair: Any, room: Any, rank: int, h: float, bounds: Any) -> tuple[float, float]:
    """The errors of the step and of its extension.

    bounds: on A's own frequencies, its spectrum's width, the decay, and the jumps' speed, which A does not show.
    """
    forcing, width, decay, fed = bounds
    error, moved = room.blocks[0], room.rows[STAGES + 1]
    blocks.mix(1.0, h, pair.stages[STAGES], STAGES, room.rows, moved)
    blocks.column_squares(moved, room.squares)
    for a in range(rank):
        room.weights[a] = room.squares[2 * a] + room.squares[2 * a + 1]
    blocks.mix(0.0, h, pair.fifth, STAGES, room.rows, error)
    fifth, graded = _effect(room, rank, error)
    blocks.mix(0.0, h, pair.sixth, STAGES, room.rows, error)
    blocks.drift(equation.pattern, room.values, error, room.squares.size, moved)
    small.set_factors(room.small, 1, rank, room.spin, room.factors)
    # Between two columns, any more of Ω than A can cause only cancels the jumps' terms, which `fed` stands for.
    small.limit_mixing(room.factors, rank, room.weights, width)
    blocks.add_products(room.blocks, 1, rank, room.factors, moved)
    sixth, speeded = _effect(room, rank, error)[0], _effect(room, rank, moved)[0]
    change = min(h * forcing / 2, 1.0) * h * width / 2
    of_modes = _local_error(sixth, h * (speeded + fed * sixth), fifth, h * forcing, change, h * (decay + fed))
    of_step = max(of_modes, _COLUMN_GAIN * graded)
    return of_step, of_step + _EXTENSION_GAIN * of_modes


@fused
def _write(equation: Any, pair: Any, room: Any, step: Any, offset: float, out: Array) -> None:
    """The factor at this time into the step, in the laboratory's frame."""
    _, h, is_turning = step
    for s in range(EXTENDED):
        factor = 0.0
        for p in range(len(pair.extension) - 1, -1, -1):
            factor = (factor + pair.extension[p, s]) * (offset / h)
        room.mixes[s] = factor if offset < h else pair.stages[STAGES, s]
    blocks.mix(1.0, h, room.mixes, EXTENDED, room.rows, out)
    if is_turning:
        turned(equation.frequencies, offset, room.phases)
        blocks.turn(out, room.squares.size, room.phases, -1.0)


@lean_kernel
def steps(equation: Any, pair: Any, task: Any, room: Any, walk: Any, times: Array, out: Array) -> bool:
    """Move the factor in room.rows[0] on from walk.t, and write it to out[i] at times[i] as far as `out` goes.

    `walk` is a record that it keeps up to date. Returns whether it stopped because the rank should change.
    """
    now, rank, written, is_first = walk[0], task.rank, 0, True
    while now.t < task.length and now.steps < task.most_steps and written < max(len(out), 1):
        t = now.t
        _orthogonalise(room, rank)
        set_values(equation, task.series, 2 * t / task.length - 1, False, room)
        low, high, decay = discs(equation, room, 0.0)
        is_turning, turning = False, 0.0
        if equation.frequencies.size:
            lower, upper, _ = discs(equation, room, 1.0)
            if task.frame_gain * (equation.turning + upper - lower) < high - low:
                is_turning, turning, low, high = True, equation.turning, lower, upper
                set_values(equation, task.series, 2 * t / task.length - 1, True, room)
        first_loss, first_rise = slope(equation, room, rank, task.damping, 0.0, room.rows[1])
        trace = _trace(room, rank)
        fed, damped = small.feeding(room.small, rank, room.weights, task.damping)
        if not (is_first and now.is_settled):
            lightest = math.inf
            for a in range(rank):
                lightest = min(lightest, room.weights[a])
            if first_loss - damped > task.most_loss or (lightest < task.least_weight and rank > 1):
                return True
        is_first = False
        slowest, fastest = _take_off_spin(room, rank, task.damping)
        speed = turning + max(high - slowest, fastest - low) + decay + fed / 2
        bounds = (turning + task.changing, high - low + decay, max(task.decay, decay), fed)
        left = task.length - t
        rate = max((task.tol - now.error - task.loss_factor * now.loss) / left, task.least_rate)
        while True:
            wanted = min(now.h, task.most_radians / max(speed, 1e-300), task.longest)
            h = left / math.ceil(left / wanted)
            if len(out) < times.size:  # no step may pass an output that there is no room for
                h = min(h, times[len(out)] - t)
            if not h > _SHORTEST * _EPSILON * t:
                now.error = math.inf
                return False
            step = (t, h, is_turning)
            loss, rise = _stages(equation, pair, task, room, step, 1, STAGES)
            loss, rise = (
                loss + pair.stages[STAGES, 0] * first_loss,
                rise + pair.stages[STAGES, 0] * first_rise,
            )
            error, between = _estimates(equation, pair, room, rank, h, bounds)
            # The trace must change as the stages say. What it misses by is certainly error.
            defect = abs(_trace(room, rank) - trace - h * rise)
            error = max(error, _DEFECT_GAIN * (defect - _LOSS_ROUNDING * (1 + h * speed) * trace))
            between = max(between, error)
            # No shorter step would lower the loss at the start, nor the rounding.
            standing = max(first_loss, 0.0) + _LOSS_ROUNDING * (decay + fed)
            allowed = max(rate * max(h, task.floor) - task.loss_factor * h * standing, task.least_rate * h)
            used = (error + task.loss_factor * h * max(abs(loss) - standing, 0.0)) / (allowed + _EPSILON)
            is_passing = written < times.size and times[written] < t + h
            if is_passing:
                used = max(between / (task.outputs_tol + _EPSILON), used)
            factor = (_AIM / max(used, 1e-300)) ** (1 / _ORDER) if used < math.inf else 0.0
            factor = min(max(factor, _LEAST_SHRINK), _MOST_GROWTH)
            if used <= 1:
                now.h = max(h * factor, now.h) if factor > 1 else h * factor
                break
            now.h, now.rejected = h * factor, now.rejected + 1
        if is_passing:
            _stages(equation, pair, task, room, step, STAGES, EXTENDED)
            now.outputs_error = max(now.outputs_error, between)
        end = task.length if h == left else t + h
        while written < len(out) and times[written] <= end:
            _write(equation, pair, room, step, times[written] - t, out[written])
            written, now.written = written + 1, now.written + 1
        _write(equation, pair, room, step, h, room.rows[0])
        now.t, now.steps = end, now.steps + 1
        now.error, now.loss = now.error + error + _EPSILON, now.loss + h * abs(loss)
    return False
