"""`tol` holds at every output time, and `error_estimate` is honest."""

import numpy as np
import pytest

import lindkit as lk
import zoo
from reference import (
    LOWER,
    SX,
    SZ,
    Plain,
    destroy,
    driven_decaying,
    ket,
    operator_norm,
    projector,
    trace_norm,
)

SEEDS = range(36)
REFERENCE_ERROR = 1e-12
DIRECTIONS = pytest.mark.parametrize("adjoint", [False, True], ids=["forward", "adjoint"])


@pytest.mark.long
@DIRECTIONS
@pytest.mark.parametrize(
    ("stepper", "tol"),
    [
        ("auto", 1e-3),
        ("auto", 1e-5),
        ("auto", 1e-8),
        ("liouville", 1e-5),
        *((stepper, tol) for stepper in ("lr-kraus4", "lr-tangent") for tol in (1e-3, 1e-5, 1e-8)),
    ],
)
def test_tolerance_is_met_and_not_wasted(stepper, tol, adjoint):
    runs = [zoo.relative_errors(seed, adjoint, stepper=stepper, tol=tol) for seed in SEEDS]
    errors = np.array([error for error, _ in runs])
    estimates = np.array([result.error_estimate for _, result in runs])
    assert errors.max() <= tol
    assert (errors <= estimates + REFERENCE_ERROR).all()
    assert estimates.max() <= tol
    if adjoint and stepper == "lr-tangent":
        return  # its bound is on the trace norm, which can be far above the operator norm
    # A tiny constant model is solved to round-off at no extra cost, so it says nothing about waste.
    assert np.median(errors[errors > REFERENCE_ERROR]) >= tol / 30


@DIRECTIONS
@pytest.mark.parametrize("stepper", lk.components("stepper"))
def test_every_stepper_adapts(stepper, adjoint):
    tol = {1: 3e-2, 2: 1e-3}.get(lk.components("stepper")[stepper].order, 1e-5)
    for seed in (0, 2, 5, 6, 8):
        assert zoo.relative_errors(seed, adjoint, stepper=stepper, tol=tol)[0] <= tol


@pytest.mark.long
@DIRECTIONS
def test_auto_returns_physical_states_even_at_a_loose_tolerance(adjoint):
    for seed in (seed for seed in SEEDS if seed % 5 < 4):
        _, result = zoo.relative_errors(seed, adjoint, tol=1e-2)
        trace = result.states[0].trace()
        for state in [*result.states, result.final]:
            assert np.linalg.eigvalsh(state.dense()).min() >= -1e-14 * state.trace()
            assert adjoint or state.trace() == pytest.approx(trace, rel=1e-14)


@DIRECTIONS
@pytest.mark.parametrize("stepper", ["liouville", "lr-kraus4", "lr-tangent", "kraus4"])
@pytest.mark.parametrize(
    "seed", [1, 4, 5, *(pytest.param(seed, marks=pytest.mark.long) for seed in (3, 9, 11))]
)
def test_observables_at_dense_output_times(seed, stepper, adjoint):
    plain, state, ends = zoo.problem(seed)
    times, m = np.linspace(0, ends[-1], 150), len(state)
    shift = np.eye(m, k=1) + np.eye(m, k=-(m // 2))
    exact = plain.solve(state, times, adjoint)
    scale = operator_norm(exact[-1]) if adjoint else trace_norm(exact[0])
    result = (lk.adjoint if adjoint else lk.forward)(
        plain.model(), state, times, observables={"ket": ket(m, 1), "shift": shift}, stepper=stepper, tol=1e-4
    )
    assert np.abs(result.expect["ket"] - [rho[1, 1] for rho in exact]).max() <= 1e-4 * scale
    shift_norm = trace_norm(shift) if adjoint else operator_norm(shift)
    assert (
        np.abs(result.expect["shift"] - [np.trace(shift @ rho) for rho in exact]).max()
        <= 1e-4 * scale * shift_norm
    )


def test_fast_observable_is_not_smoothed_by_long_steps():
    times = np.linspace(0, 1, 400)
    model, plus = lk.Model(100 * np.pi * SZ, [(LOWER, 0.1)]), np.ones(2) / 2**0.5
    result = lk.forward(model, plus, times, observables={"x": SX}, stepper="lr-kraus4")
    assert result.stats["steps"] < 40
    assert result.expect["x"] == pytest.approx(np.exp(-0.05 * times) * np.cos(200 * np.pi * times), abs=1e-6)


@pytest.mark.parametrize("stepper", ["liouville", "lr-kraus4", "lr-tangent"])
def test_many_output_times_cost_little_more_than_few(stepper):
    a = destroy(40)
    model = lk.Model([a.T @ a, (a + a.T, np.sin)], [(a.T @ a, 0.01)])

    def products(count):
        result = lk.forward(
            model, ket(40, 1), np.linspace(0, 3, count), observables={"n": a.T @ a}, stepper=stepper, tol=1e-3
        )
        return result.stats["operator_products"]

    assert products(1000) <= 2 * products(10)


@DIRECTIONS
@pytest.mark.parametrize("stepper", ["kraus4", "lr-kraus4", "lr-tangent"])
def test_slow_jump_into_a_fast_level(stepper, adjoint):
    """The state itself hardly occupies the fast rate, and long steps agree on losing the weight."""
    down = np.eye(4, k=-1)
    plain = Plain(
        [(np.zeros((4, 4)), 1.0)],
        [([(down * ket(4, k).real, 1.0)], rate) for k, rate in enumerate([0.02, 300])],
    )
    start = ket(4, 2 if adjoint else 0)
    result = (lk.adjoint if adjoint else lk.forward)(plain.model(), start, [0, 1], stepper=stepper, tol=1e-3)
    exact = plain.solve(start, [0, 1], adjoint)[0 if adjoint else -1]
    assert (operator_norm if adjoint else trace_norm)(result.final.dense() - exact) <= 1e-3


def test_weak_fast_jump_beside_a_strong_slow_one():
    plus = np.ones(2) / 2**0.5
    for turns in range(3, 120, 4):
        plain = Plain([(np.pi * turns * SZ, 1.0)], [([(SZ, 1.0)], 0.2), ([(SX, 1.0)], 4e-3)])
        final = lk.forward(plain.model(), plus, [0, 1], stepper="lr-kraus4", tol=1e-3).final
        assert trace_norm(final.dense() - plain.exponential(projector(plus), 1)) <= 1e-3


@pytest.mark.parametrize("seed", [8, 10, 16, 26, 28, 39])
def test_fast_oscillation_that_grows_after_the_steps_have(seed):
    """A slow drive wakes a far-detuned term when each step already spans many of its periods."""
    rng, a, s = np.random.default_rng(seed), np.kron(np.eye(2), destroy(8)), np.kron(LOWER, np.eye(8))
    detuning, duration = 10 ** rng.uniform(0.7, 1.7), rng.uniform(5, 20)
    coupling, rate, power = (
        detuning * 10 ** rng.uniform(-2, -0.7),
        10 ** rng.uniform(-3, -1.3),
        rng.integers(1, 4),
    )
    V = [a + a.T, s + s.T + a + a.T, (s + s.T) * detuning / 3][seed % 3]
    L = [s, s + s.T, s.T @ s][seed // 3 % 3]
    plain = Plain(
        [
            (detuning * s.T @ s + coupling * (a.T @ s + s.T @ a), 1.0),
            (V, lambda t: 2 / duration * np.sin(np.pi * t / duration / 2) ** (2 * power)),
        ],
        [([(a, 1.0)], rate), ([(L, 1.0)], rate * 10 ** rng.uniform(-2, 0))],
    )
    psi = (ket(16, 0) + ket(16, 8)) / 2**0.5
    exact = plain.solve(psi, [0, duration])[-1]
    for tol in (1e-2, 1e-3):
        result = lk.forward(plain.model(), psi, [0, duration], stepper="lr-kraus4", tol=tol)
        assert trace_norm(result.final.dense() - exact) <= result.error_estimate <= tol


@pytest.mark.parametrize("scale", [1e-100, 7.0, 1e100])
def test_tolerance_is_relative_to_the_input(scale):
    plain = driven_decaying()
    result = lk.forward(plain.model(), scale * projector(ket(5, 0)), [0, 1], stepper="lr-kraus4")
    assert trace_norm(result.final.dense() / scale - plain.solve(ket(5, 0), [0, 1])[-1]) <= 1e-6
