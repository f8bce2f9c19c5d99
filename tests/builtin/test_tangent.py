"""`lr-tangent`: the frame, the rank, and `auto`'s way in and out."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import lindkit as lk
from hiding import coherent
from reference import LOWER, SX, SZ, Plain, destroy, ket, operator_norm, trace_norm


def on(site, count, operator):
    return np.kron(np.kron(np.eye(2**site), operator), np.eye(2 ** (count - 1 - site)))


def ladder(m):
    return sp.csr_array(destroy(m))


def test_cavity_in_the_laboratory_frame_takes_no_steps_for_its_levels():
    w, g, rate, times = 40.0, 0.3, 0.1, np.linspace(0, 8, 161)

    def solved(m):
        a = ladder(m)
        model = lk.Model([w * a.T @ a, (g * (a + a.T), lambda t: np.cos(w * t))], [(a, rate)])
        return lk.forward(model, ket(m, 0), times, observables={"a": a}, stepper="lr-tangent")

    few, many, z = solved(30), solved(120), 1j * w + rate / 2
    exact = sum(-0.5j * g * (np.exp(s * times) - np.exp(-z * times)) / (z + s) for s in (1j * w, -1j * w))
    for result in (few, many):
        assert result.expect["a"] == pytest.approx(exact, abs=5e-6)
        assert result.ranks.max() <= 2
    assert many.stats["steps"] <= 1.2 * few.stats["steps"]


@pytest.mark.parametrize("adjoint", [False, True])
def test_jump_whose_entries_turn_apart_in_the_frame(adjoint):
    a, times = destroy(24), np.linspace(0, 1, 6)
    plain = Plain(
        [(30 * a.T @ a, 1.0), (a + a.T, lambda t: np.cos(30 * t))], [([(a + 0.5 * a.T, 1.0)], 0.02)]
    )
    driver, norm = (lk.adjoint, operator_norm) if adjoint else (lk.forward, trace_norm)
    result = driver(plain.model(), coherent(24, 1), times, stepper="lr-tangent", store_states=True)
    for state, exact in zip(result.states, plain.solve(coherent(24, 1), times, adjoint), strict=True):
        assert norm(state.dense() - exact) <= result.error_estimate <= 1e-6


@pytest.mark.parametrize("tol", [1e-3, 1e-5])
def test_many_new_directions_stay_within_the_tolerance(tol):
    H = sum(on(k, 6, SZ) @ on(k + 1, 6, SZ) for k in range(5))
    plain = Plain(
        [(H, 1.0), (sum(on(k, 6, SX) for k in range(6)), np.sin)],
        [([(on(k, 6, LOWER.T), 1.0)], 2e-3) for k in range(6)],
    )
    result = lk.forward(plain.model(), ket(64, 0), [0, 2], stepper="lr-tangent", tol=tol)
    error = trace_norm(result.final.dense() - plain.solve(ket(64, 0), [0, 2])[-1])
    assert result.final.rank > 12 and error <= result.error_estimate <= tol


def test_rank_falls_again():
    a = ladder(40)
    result = lk.forward(
        lk.Model(a.T @ a, [a]), ket(40, 6), [0, 1, 30], stepper="lr-tangent", store_states=True
    )
    assert result.ranks.tolist() == [1, 7, 1]
    assert result.final.populations()[0] == pytest.approx(1, abs=1e-6)


def test_jump_that_sets_in_late():
    a = ladder(40)
    model = lk.Model(a.T @ a, [(a, lambda t: 1e-3 * np.exp(-(((t - 9) / 0.05) ** 2)))])
    final = lk.forward(model, ket(40, 5), [0, 10], stepper="lr-tangent").final
    assert final.populations()[5] == pytest.approx(np.exp(-5e-3 * 0.05 * np.pi**0.5), abs=1e-6)


def heated(**keywords):
    """Nearly coherent for long, and then ever more mixed."""
    a = ladder(96)
    heating = (a.T, lambda t: np.sin(np.pi * max(t - 20, 0) / 12) ** 2)
    model = lk.Model([8 * a.T @ a, (a + a.T, lambda t: 0.2 * np.cos(8 * t))], [(a, 0.05), heating])
    return lk.forward(model, ket(96, 0), np.linspace(0, 26, 14), observables={"n": a.T @ a}, **keywords)


def test_auto_hands_a_run_on_and_resumes_it(tmp_path):
    def interrupt(fraction):
        if fraction < 1 and next(turns) % 8 == 0:
            raise KeyboardInterrupt

    result, turns = heated(), iter(range(10**6))
    steppers = [stage["stepper"] for stage in result.stats["stages"]]
    assert "lr-tangent" in steppers and steppers[-1] in ("liouville", "blocks")
    exact = heated(stepper="liouville", tol=1e-9).final.dense()
    assert trace_norm(result.final.dense() - exact) <= result.error_estimate <= 1e-6
    while True:
        try:
            resumed = heated(output=tmp_path / "r.h5", resume=True, progress=interrupt)
            break
        except KeyboardInterrupt:
            pass
    assert resumed.stats["stages"] == result.stats["stages"]
    assert np.array_equal(resumed.expect["n"], result.expect["n"])


@pytest.mark.parametrize("setting", [{"steps": 8}, {"max_rank": 30}, {"compress": "svd"}])
def test_it_is_lr_kraus4_where_single_steps_are_asked_for(setting):
    a = ladder(30)
    one, other = (
        lk.forward(lk.Model(a + a.T, [(a.T @ a, 0.01)]), ket(30, 0), [0, 1], stepper=name, **setting).final
        for name in ("lr-tangent", "lr-kraus4")
    )
    assert np.array_equal(one.factor, other.factor)


@pytest.mark.parametrize("tol", [3e-6, 1e-6, 1e-8])
def test_faint_columns_of_a_state_at_rest(tol):
    """In the frame it turns, and the stages' errors drive its faint columns. No rescaling hides that from a value."""
    a, times = destroy(30), np.linspace(0, 100, 26)
    plain = Plain([(-3 * a.T @ a + a.T @ a.T @ a @ a / 7.5 + 1.42 * (a + a.T), 1.0)], [([(a, 1.0)], 1.0)])
    observables = {"one": np.eye(30), "vacuum": ket(30, 0)}
    result = lk.forward(
        plain.model(), ket(30, 0), times, observables=observables, stepper="lr-tangent", tol=tol
    )
    flow, rho = scipy.linalg.expm(4 * plain.liouvillian(0)), np.eye(900)[0]
    assert result.expect["vacuum"][1:] == pytest.approx([(rho := flow @ rho)[0] for _ in range(25)], abs=tol)
    assert np.abs(result.expect["one"] - 1).max() <= result.error_estimate <= tol


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
def test_parts_that_pause_at_different_times(tol):
    """A coherence has four positive parts. Each one's loss must count, whichever is taken again."""
    a, times = destroy(30), np.linspace(0, 2, 9)
    plain = Plain(
        [(0.3 * a.T @ a.T @ a @ a, 1.0), (a + a.T, np.sin)], [([(a, 1.0)], 0.05), ([(a.T @ a, 1.0)], 0.002)]
    )
    start = np.outer(ket(30, 0), coherent(30, 2))
    result = lk.forward(plain.model(), start, times, stepper="lr-tangent", tol=tol, store_states=True)
    for state, exact in zip(result.states, plain.solve(start, times), strict=True):
        assert trace_norm(state.dense() - exact) <= result.error_estimate <= tol
