"""Nothing passes unseen between the nodes of a long step, at any output time."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.stats import poisson

import hiding
import lindkit as lk
from hiding import Hidden, coherent, hopping
from reference import destroy, ket, projector, trace_norm, unit


class Midpoint(lk.Stepper):
    """A stranger's scheme, which meets the jumps at one time in each step."""

    name, order, state, uses, positive = "midpoint", 2, "factored", ("expm", "compress"), True

    def step(self, state, t, h, context):
        A = context.generator(t + h / 2)
        half = state.propagate(A, h / 2, context)
        once = half.jump(t + h / 2, h, context)
        return half.add(once, once.jump(t + h / 2, h / 2, context), context=context).propagate(
            A, h / 2, context
        )


class SelfJudging(Midpoint):
    """Its own estimate samples the jumps too."""

    name = "self-judging"

    def attempt(self, state, t, h, context):
        long = self.step(state, t, h, context)
        short = self.step(self.step(state, t, h / 2, context), t + h / 2, h / 2, context)
        return lk.Attempt(short, h, context.norm(np.linalg.eigvalsh(long.dense() - short.dense())), 2)


class OwnExponential(lk.Stepper):
    """It takes no exponential from lindkit."""

    name, order, state, positive = "own-exponential", 2, "dense", True

    def step(self, state, t, h, context):
        U = scipy.linalg.expm(h / 2 * context.generator(t + h / 2).dense())
        half = state.with_matrix(U @ state.matrix @ U.conj().T)
        once = half.jump(t + h / 2, h, context)
        total = half.add(once, once.jump(t + h / 2, h / 2, context), context=context)
        return state.with_matrix(U @ total.matrix @ U.conj().T)


@pytest.mark.parametrize(
    "seed", [0, 5, 7, *(pytest.param(seed, marks=pytest.mark.long) for seed in (1, 2, 4, 8))]
)
@pytest.mark.parametrize("family", hiding.FAMILIES)
def test_every_output_of_models_that_hide_things(family, seed):
    tol = hiding.tolerance(seed)
    for stepper in ("auto", "lr-kraus4", "lr-tangent", "liouville"):
        assert hiding.worst_error(family, seed, bool(seed % 2), stepper=stepper, tol=tol) <= tol, stepper


def test_jump_whose_whole_weight_is_just_above_the_tolerance():
    assert hiding.worst_error("brief jump", 20, False, stepper="lr-kraus4", tol=1e-3) <= 1e-3


@pytest.mark.parametrize(("family", "seed"), [("revival", 2), ("many periods", 5), ("brief jump", 0)])
@pytest.mark.parametrize("stepper", ["lrem", "kraus4", Midpoint, SelfJudging, OwnExponential])
def test_every_stepper_and_a_strangers(stepper, family, seed):
    assert hiding.worst_error(family, seed, bool(seed % 2), stepper=stepper, tol=3e-3) <= 3e-3


def test_return_probability_of_a_damped_oscillator():
    a, psi, times = destroy(200), coherent(200, 5), np.linspace(0, 10, 1001)
    result = lk.forward(lk.Model(2 * np.pi * a.T @ a, [(a, 1e-3)]), psi, times, observables={"back": psi})
    exact = np.exp(-25 * np.abs(1 - np.exp(-2j * np.pi * times - 5e-4 * times)) ** 2)
    assert result.expect["back"] == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("stepper", ["auto", "lr-kraus4"])
def test_kerr_revival(stepper):
    n, times = np.arange(100.0), np.linspace(0, 30, 1001)
    model = lk.Model(np.diag(n * (n - 1) / 2))
    result = lk.forward(model, coherent(100, 6), times, observables={"a": destroy(100)}, stepper=stepper)
    assert result.expect["a"] == pytest.approx(6 * np.exp(-36 * (1 - np.exp(-1j * times))), abs=1e-5)


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
def test_collapse_and_revival_of_an_atom(tol):
    a, s = sp.kron(destroy(560), np.eye(2), "csr"), sp.kron(sp.eye_array(560), destroy(2), "csr")
    n, times = np.arange(560), np.linspace(0, 60 * np.pi, 1501)
    start, model = np.kron(coherent(560, 20), ket(2, 1)), lk.Model(a.T @ s + s.T @ a)
    result = lk.forward(model, start, times, observables={"P": s.T @ s}, tol=tol, stepper="lr-kraus4")
    exact = np.cos(np.outer(times, np.sqrt(n + 1))) ** 2 @ poisson.pmf(n, 400)
    assert result.expect["P"] == pytest.approx(exact, abs=tol)


def wide_packet(size):
    x = np.arange(size)
    return unit(np.exp(-((x - 25) ** 2) / 36 - 0.5j * np.pi * x))


def test_packet_that_passes_a_sink():
    H, sink, psi = np.pad(hopping(300), (0, 1)), ket(301, 300), wide_packet(301)
    L = 0.05**0.5 * np.outer(sink, ket(301, 160))
    final = lk.forward(lk.Model(H, [L]), (projector(psi) - projector(sink)) / 2, [0, 125], tol=1e-3).final
    left = projector(scipy.linalg.expm(125 * (-1j * H - L.conj().T @ L / 2)) @ psi)
    assert trace_norm(final.dense() - (left - left.trace() * projector(sink)) / 2) <= 1e-3


@pytest.mark.long
def test_packet_that_passes_a_hop_backward():
    L = 0.05**0.5 * np.outer(ket(300, 120), ket(300, 121))
    hidden = Hidden(hopping(300), [L], wide_packet(300), 125.0, {})
    *_, exact = hidden.solve([0, 125], adjoint=True)
    final = lk.adjoint(hidden.model(), hidden.start, [0, 125], tol=1e-3).final
    assert np.linalg.norm(final.dense() - exact, 2) <= 1e-3


def test_long_steps_survive_where_the_observable_is_slow():
    a, times = destroy(200), np.linspace(0, 10, 1001)
    model = lk.Model(2 * np.pi * a.T @ a, [(a, 1e-3)])
    result = lk.forward(model, coherent(200, 5), times, observables={"n": a.T @ a}, stepper="lr-kraus4")
    assert result.expect["n"] == pytest.approx(25 * np.exp(-1e-3 * times), abs=199e-6)
    assert result.stats["compressions"] < len(times) / 5


@pytest.mark.parametrize("stepper", ["auto", "lr-kraus4", "liouville"])
@pytest.mark.parametrize("site", [45, 60, 75, 90])
def test_gradient_of_a_control_that_a_packet_passes(site, stepper):
    H, psi, V = hopping(160), hiding.packet(160, 12, 3), projector(ket(160, site))
    moved, derivative = (M @ psi for M in scipy.linalg.expm_frechet(-65j * H, -65j * V))
    target = unit(moved + unit(derivative))
    exact = 2 * (np.vdot(target, moved).conjugate() * np.vdot(target, derivative)).real
    problem = lk.ControlProblem(lk.Model(H), [lk.Control(V)], [(psi, target)], 65, 1)
    assert abs(exact) > 0.1
    assert problem.value_and_gradient([0.0], tol=1e-4, stepper=stepper)[1] == pytest.approx([exact], abs=2e-3)


def test_gradient_under_a_cascade_of_fast_decays():
    """Population runs down a ladder, and passes the controlled jump between the ends of one step."""
    m, rate = 40, 80.0
    down, leak = np.eye(m, k=1), np.outer(ket(m, m - 1), ket(m, 20))
    down[m - 2, m - 1] = 0
    model = lk.Model(jumps=[(down, rate)])
    problem = lk.ControlProblem(model, [lk.RateControl(leak)], [(ket(m, m - 2), ket(m, m - 1))], 40, 1)
    gradient = problem.value_and_gradient([0.0], stepper="liouville")[1]
    assert gradient == pytest.approx([1 / rate], rel=1e-3)


@pytest.mark.parametrize("driven", [False, True])
@pytest.mark.parametrize("adjoint", [False, True])
def test_states_that_liouville_supplies_inside_its_steps(adjoint, driven):
    a, times = destroy(30), np.linspace(0, 3, 301)
    start = np.outer(coherent(30, 2), coherent(30, 1j))
    hidden = Hidden(a.T @ a, [0.3 * a], start, 3.0, {}, (a + a.T, np.sin) if driven else ())
    driver, order = (lk.adjoint, 2) if adjoint else (lk.forward, "nuc")
    result = driver(hidden.model(), start, times, store_states=True, stepper="liouville")
    assert result.stats["steps"] < len(times) / 3
    for got, exact in zip(result.states[:: -1 if adjoint else 1], hidden.solve(times, adjoint), strict=True):
        assert np.linalg.norm(got.dense() - exact, order) <= result.error_estimate + 1e-9
    assert result.error_estimate <= 1e-6
