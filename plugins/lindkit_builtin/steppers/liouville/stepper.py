import math

import numpy as np

from lindkit import Attempt, Context, Cost, DenseState, Lindbladian, Profile, Stepper
from lindkit_builtin.steppers.liouville import runge_kutta, series, stiff, stiff_magnus, tiny
from lindkit_builtin.steppers.magnus import magnus_pair

# Products with the Lindbladian for each radian of its norm bound.
_SERIES_PRODUCTS = 3.0
# The explicit pair is unstable far before this many radians.
_LONGEST_PAIR = 16.0
_FIRST_PAIR = 2.5  # the first step, of which nothing is known
# A long series is cut after about this many seconds, for progress, checkpoints and Ctrl-C.
_PAUSE = 0.25
_DRIVEN_NODES = (4, 6)
# About how many of those steps a smooth piece of the coefficients takes.
_DRIVEN_STEPS = 30
# With fewer outputs in it, a step of the pair lands on the first: its continuous extension costs five products.
_FEWEST_TO_EXTEND = 2


class Liouville(Stepper):
    """The whole Lindbladian on the dense matrix, for states of high rank and for stiff decay.

    On a fixed grid it is the fourth-order Magnus pair. In an adaptive run it takes a Taylor series where
    the generator is constant, and an eighth-order Runge–Kutta pair where it is not. Strong decay gets a Faber
    series, and a tiny system its explicit matrix, where that is faster. It is positive only to within the tolerance.
    """

    name = "liouville"
    order = 4
    state = "dense"
    passes_outputs = True

    def step(self, state: DenseState, t: float, h: float, context: Context) -> DenseState:
        rho = state.matrix
        for weights, length in magnus_pair(context.weights, t, h):
            rho, _, error = _exponential(weights, rho, length, context.step_tol / 2, context, math.inf)
            context.charge(error)
        return state.with_matrix(rho)

    def attempt(self, state: DenseState, t: float, h: float, context: Context) -> Attempt:
        lindbladian, nodes = context.lindbladian, runge_kutta.nodes()
        weights = context.weights_at(t + h * nodes)
        inner = context.outputs.times - t
        landing = float(inner[0]) if len(inner) else h  # for the methods that cannot pass an output
        # Far out in a pulse's tail the generator is as good as constant.
        drift = 2 * lindbladian.spread(weights)
        if drift * h <= 0.1 * context.step_tol:
            most_products = _PAUSE / lindbladian.seconds
            rho, h, error = _exponential(
                weights[0], state.matrix, h, context.step_tol, context, most_products, inner
            )
            return Attempt(state.with_matrix(rho), h, error + drift * h, math.inf)
        frequency, decay = lindbladian.bounds(weights[len(nodes) // 2])
        speed = frequency + decay
        if speed * landing > 1 and (blocks := _blocks_if_driven_pays(weights[0], speed, context)):
            h = landing
            rough, rho = (tiny.evolve_driven(blocks, state.matrix, t, h, n, context) for n in _DRIVEN_NODES)
            error = (
                context.norm(np.linalg.eigvalsh(rho - rough)) if np.isfinite(rho - rough).all() else math.inf
            )
            # Their rounding is charged already, and no shorter step would remove it.
            return Attempt(state.with_matrix(rho), h, max(error - 1e-15 * speed * h, 0), _DRIVEN_NODES[0])
        if stiff_attempt := stiff_magnus.attempt(state, t, landing, frequency, decay, context):
            return stiff_attempt
        offered, h = h, min(h, (_LONGEST_PAIR if context.work.steps else _FIRST_PAIR) / speed)
        inner = inner[inner < h]
        if 0 < len(inner) < _FEWEST_TO_EXTEND:
            h, inner = landing, inner[:0]
        if h < offered:
            weights = context.weights_at(t + h * nodes)
        rho, error = runge_kutta.step(weights, state.matrix, h, context)
        if len(inner) and error <= context.step_tol:
            # Too rough an extension shortens the step, as too large an error would.
            error = max(
                error,
                context.step_tol * runge_kutta.supply_outputs(t, h, inner, context) / context.outputs.tol,
            )
        return Attempt(state.with_matrix(rho), h, error, runge_kutta.ORDER)

    def estimate(self, profile: Profile) -> Cost:
        m, radians = profile.dimension, profile.duration * (profile.frequency + profile.decay)
        product = Lindbladian.seconds_for(m, profile.nonzeros, profile.jumps, profile.jump_nonzeros)
        stops = profile.stops + profile.outputs
        # A diagonal A with ladder jumps splits the explicit matrix into blocks of about m.
        splits = profile.nonzeros <= m and profile.jump_nonzeros <= profile.jumps * m
        count, size = (m, m) if splits else (1, m * m)
        if profile.fixed_steps:
            stops += (2 if profile.time_dependent else 1) * profile.duration / max(profile.step, 1e-300)
        if profile.time_dependent and not profile.fixed_steps:
            products = runge_kutta.PRODUCTS * radians * (1e-3 / profile.tol) ** (1 / 12) + 36 * stops
            seconds = products * (product + 1e-5 + 1e-9 * m * m)  # with the mixing of the stages
            if profile.tol * profile.decay > 0.3 * profile.frequency:
                steps = stiff_magnus.STEPS * max(stops, 1)
                by_magnus = stiff_magnus.products(profile.frequency, profile.decay, profile.duration / steps)
                seconds = min(seconds, steps * by_magnus * product)
            explicit = (
                _DRIVEN_STEPS * stops * tiny.ladder_seconds(2 * count, _DRIVEN_NODES[1] * size, radians)
            )
        else:
            by_faber = stops * stiff.products(profile.frequency, profile.decay, profile.duration / stops)
            seconds = min(_SERIES_PRODUCTS * radians + 12 * stops, 2 * by_faber + 12 * stops) * product
            explicit = profile.stops * tiny.ladder_seconds(count, size, radians)
        if count * size**2 <= tiny.MOST_ENTRIES:
            seconds = min(seconds, explicit)
        clipping = (1 + profile.outputs) * (1e-7 * m * m + 4e-10 * m**3)
        return Cost(seconds + 1e-4 * stops + clipping, 8.0 * m * m * (series.degree_for(m) + 20))


def _exponential(
    weights: np.ndarray,
    rho: np.ndarray,
    h: float,
    tol: float,
    context: Context,
    most_products: float,
    inner: np.ndarray = series.NO_OUTPUTS,
) -> tuple[np.ndarray, float, float]:
    lindbladian, landing = context.lindbladian, float(inner[0]) if len(inner) else h
    span = h if math.isinf(context.smooth_length) else context.smooth_length
    radians = span * sum(lindbladian.bounds(weights))
    by_series = (_SERIES_PRODUCTS * radians + 12) * lindbladian.seconds
    # Finding the blocks has a price too; for the very smallest it is less than loading the kernel.
    if (context.dimension <= 6 or by_series > 0.05) and (blocks := tiny.Blocks.of(context, weights)):
        reused = math.isfinite(most_products)  # a Magnus step has a new generator each time
        by_matrix = tiny.ladder_seconds(blocks.count, blocks.size, radians) * (1 if reused else span / h)
        if context.dimension <= 6 or 2 * by_matrix < by_series:
            return tiny.evolve(blocks, weights, rho, h, inner, context), h, 0.0
    frequency, decay = lindbladian.bounds(weights)
    if stiff.products(frequency, decay, landing) < (frequency + decay) * landing and (
        found := stiff.evolve(weights, rho, landing, tol * landing / h, context, most_products)
    ):
        return found
    return series.evolve(weights, rho, h, tol, context, most_products, inner)


def _blocks_if_driven_pays(weights: np.ndarray, speed: float, context: Context) -> tiny.Blocks | None:
    radians = speed * context.smooth_length
    by_pair = runge_kutta.PRODUCTS * radians * (context.lindbladian.seconds + 1e-5)
    if by_pair < 0.05 or not (blocks := tiny.Blocks.of(context, weights)):
        return None
    size = _DRIVEN_NODES[1] * blocks.size
    by_matrix = _DRIVEN_STEPS * 1.3 * tiny.ladder_seconds(blocks.count, size, radians)
    return blocks if by_matrix < by_pair and blocks.count * size**2 <= tiny.MOST_ENTRIES else None
