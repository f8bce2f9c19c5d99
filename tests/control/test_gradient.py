"""Gradients against finite differences of an exact propagator."""

import tracemalloc

import numpy as np
import pytest
import scipy.linalg

import lindkit as lk
from reference import LOWER, SX, SZ, Plain, destroy, gaussian, ket, operator_norm, projector, unit


def differences(value, u, step=1e-5):
    shifts = step * np.eye(u.size).reshape(-1, *u.shape)
    return np.array([value(u + shift) - value(u - shift) for shift in shifts]).reshape(u.shape) / (2 * step)


class Decaying:
    """Two Hamiltonian controls and a rate, on a complex model whose jumps are not normal."""

    def __init__(self, m=5, slices=4, energy=2.0, duration=1.5):
        rng = np.random.default_rng(5)
        H, V, _, self.B, self.L, Q = (M / operator_norm(M) for M in gaussian(rng, 6, m, m))
        self.H, self.V, self.W = energy * (H + H.conj().T), V + V.conj().T, np.diag(rng.normal(size=m))
        psi, phi, chi = (unit(v) for v in gaussian(rng, 3, m))
        self.targets = [
            (projector(psi), projector(phi)),
            (projector(chi) - projector(psi) / 3, 2 * (Q + Q.conj().T)),
        ]
        self.u = np.vstack([rng.normal(size=(2, slices)), rng.uniform(0.1, 0.6, slices)])
        self.dt = duration / slices
        controls = [lk.Control(self.V), lk.Control(self.W), lk.RateControl(self.L)]
        self.problem = lk.ControlProblem(
            lk.Model(self.H, [(self.B, 0.5)]), controls, self.targets, duration, slices, 0.1
        )

    def value(self, u):
        flow = np.eye(self.H.size)
        for v, w, rate in u.T:
            plain = Plain(
                [(self.H, 1), (self.V, v), (self.W, w)], [([(self.B, 1)], 0.5), ([(self.L, 1)], rate)]
            )
            flow = scipy.linalg.expm(self.dt * plain.liouvillian(0)) @ flow
        mean = np.mean([np.vdot(Q, flow @ rho.ravel()).real for rho, Q in self.targets])
        return mean - 0.05 * self.dt * (u**2).sum()

    def error(self, **settings):
        value, gradient = self.problem.value_and_gradient(self.u, **settings)
        exact = differences(self.value, self.u)
        return abs(value - self.value(self.u)), np.abs(gradient - exact).max() / np.abs(exact).max()


@pytest.mark.parametrize("stepper", ["auto", "lr-kraus4", "kraus4", "liouville"])
@pytest.mark.parametrize(("m", "slices", "energy"), [(5, 4, 2), (9, 1, 2), (4, 3, 10), (3, 12, 1)])
def test_gradient_under_decay(stepper, m, slices, energy):
    value_error, gradient_error = Decaying(m, slices, energy).error(tol=1e-7, stepper=stepper)
    assert value_error <= 1e-6
    assert gradient_error <= 1e-4


@pytest.mark.parametrize("stepper", lk.components("stepper"))
def test_every_stepper_converges_to_the_gradient(stepper):
    case, order = Decaying(4, 2), min(lk.components("stepper")[stepper].order, 4)
    coarse, fine = (case.error(stepper=stepper, steps=steps, tol=1e-10)[1] for steps in (16, 64))
    assert fine <= max(2 * coarse / 4**order, 1e-5)


@pytest.mark.parametrize("slices", [6, 30])
def test_fast_integrand_far_below_its_bound(slices):
    """Long steps span periods of it, and the control's norm lies in levels that are hardly occupied."""
    rng, a = np.random.default_rng(1), destroy(8)
    M, target, u = gaussian(rng, 8, 8), unit(gaussian(rng, 8)), rng.random((1, slices))
    H, V = 3 * (M + M.conj().T), a + a.T

    def value(u):
        rho = projector(ket(8, 0))
        for v in u[0]:
            rho = Plain([(H, 1), (V, v)], [([(a, 1)], 0.4)]).exponential(rho, 2 / slices)
        return np.vdot(target, rho @ target).real

    problem = lk.ControlProblem(lk.Model(H, [(a, 0.4)]), [lk.Control(V)], [(ket(8, 0), target)], 2, slices)
    exact = differences(value, u)
    for tol in (1e-2, 1e-3, 1e-4):
        gradient = problem.value_and_gradient(u, tol=tol)[1]
        assert np.linalg.norm(gradient - exact) <= 20 * tol * np.linalg.norm(exact)


def test_dense_operators():
    case = Decaying(24, 1)
    assert max(case.error(tol=1e-6, stepper="lr-kraus4")) <= 1e-4


@pytest.mark.parametrize("stepper", ["auto", "lr-kraus4"])
def test_drift_that_depends_on_time(stepper):
    drive, rate, edges = (
        (lambda t: 3 * np.sin(7 * t) + 2.0 * (t > 0.37)),
        (lambda t: 0.3 + t * t),
        np.linspace(-0.5, 1, 4),
    )

    def value(u):
        plain = Plain([(SZ, drive), (SX, lk.Pulse(edges[:-1], u[0]))], [([(LOWER, 1)], rate)], [*edges, 0.37])
        return plain.solve(ket(2, 0), edges[[0, -1]])[-1][1, 1].real

    drift, u = lk.Model([(SZ, drive)], [(LOWER, rate)]), np.array([[1.0, -0.4, 2.0]])
    problem = lk.ControlProblem(drift, [lk.Control(SX)], [(ket(2, 0), ket(2, 1))], 1.5, 3, start=-0.5)
    found, gradient = problem.value_and_gradient(u, tol=1e-7, stepper=stepper)
    assert found == pytest.approx(value(u), abs=1e-7)
    assert gradient == pytest.approx(differences(value, u, 1e-4), rel=1e-4)
    assert problem.value(u, tol=1e-7) == pytest.approx(value(u), abs=1e-7)
    assert lk.forward(problem.model(u), ket(2, 0), [-0.5, 1]).final.expect(ket(2, 1)) == pytest.approx(
        found, abs=2e-6
    )


@pytest.mark.parametrize("unit_of_time", [1.0, 1e-9])
@pytest.mark.parametrize("slices", [1, 10, 200])
def test_closed_form(slices, unit_of_time):
    drift = lk.Model(jumps=[(SX, 0.1 / unit_of_time)])
    problem = lk.ControlProblem(drift, [lk.Control(SX / 2)], [(ket(2, 0), ket(2, 1))], unit_of_time, slices)
    value, gradient = problem.value_and_gradient(np.full((1, slices), np.pi / 2 / unit_of_time))
    assert value == pytest.approx(0.5, abs=1e-6)
    assert gradient / unit_of_time == pytest.approx(np.exp(-0.2) / (2 * slices), rel=1e-5)


def test_rate_that_is_switched_off_still_has_a_derivative():
    problem = lk.ControlProblem(lk.Model(SZ), [lk.RateControl(LOWER)], [(ket(2, 1), ket(2, 0))], 1, 4)
    assert problem.value_and_gradient(np.zeros(4), stepper="lr-kraus4")[1] == pytest.approx(
        [0.25] * 4, rel=1e-5
    )


def cavity(levels, slices, target=None):
    a = destroy(levels)
    drift = lk.Model(0.3 * a.T @ a + 0.002 * a.T @ a.T @ a @ a, [(a, 0.01)])
    pair = (ket(levels, 2), ket(levels, 3) if target is None else target)
    problem = lk.ControlProblem(drift, [lk.Control(a + a.T)], [pair], 2, slices)
    return problem, 0.4 * np.cos(np.arange(slices) / 7)[None]


def test_factored_state_beside_a_dense_adjoint():
    problem, u = cavity(40, 3, np.diag(np.arange(40.0)))
    exact = differences(lambda u: problem.value(u, tol=1e-11, stepper="liouville"), u, 1e-3)
    assert problem.value_and_gradient(u, tol=1e-7)[1] == pytest.approx(exact, rel=1e-4)


def test_memory_budget_bounds_the_tape_and_keeps_the_gradient():
    problem, u = cavity(48, 150)

    def traced(**keywords):
        tracemalloc.start()
        gradient = problem.value_and_gradient(u, stepper="liouville", **keywords)[1]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return gradient, peak

    traced()  # loads the kernels
    (whole, large), (thinned, small), state = traced(), traced(memory_budget=20 * 16 * 48**2), 16 * 48**2
    assert thinned == pytest.approx(whole, abs=1e-12)
    assert large - small >= 120 * state


@pytest.mark.parametrize("budget", [1, 2e4])
def test_recomputation_with_random_compression(budget):
    problem, u = cavity(30, 12)
    whole = problem.value_and_gradient(u, compress="rsvd:block=2")[1]
    assert problem.value_and_gradient(u, compress="rsvd:block=2", memory_budget=budget)[1] == pytest.approx(
        whole, abs=1e-6
    )


def test_adjoint_too_wide_for_memory_is_refused():
    problem, u = cavity(200, 2, np.diag(np.arange(200.0)))
    with pytest.raises(lk.InputError, match="memory"):
        problem.value_and_gradient(u, memory_limit=1e6)


def test_max_rank_that_is_too_small_warns():
    problem, u = cavity(30, 3)
    with pytest.warns(lk.AccuracyWarning, match="max_rank"):
        problem.value_and_gradient(u, max_rank=1)


@pytest.mark.parametrize("d", [1, 2, 3, 4, 5])
def test_gate_targets_give_the_average_fidelity(d):
    rng, m = np.random.default_rng(d), d + 2
    basis, U = np.linalg.qr(gaussian(rng, m, d))[0], np.linalg.qr(gaussian(rng, d, d))[0]
    kraus = np.linalg.qr(gaussian(rng, 3 * m, m))[0].reshape(3, m, m)
    found = [
        sum(abs(np.vdot(Q, K @ psi)) ** 2 for K in kraus) for psi, Q in lk.gate_targets(list(basis.T), U)
    ]
    # Pedersen, Møller and Mølmer (2007), which allows for leakage.
    blocks = [(basis @ U).conj().T @ K @ basis for K in kraus]
    assert np.mean(found) == pytest.approx(
        sum(np.vdot(M, M).real + abs(M.trace()) ** 2 for M in blocks) / (d * d + d)
    )


PAIR = [(ket(2, 0), ket(2, 1))]


def qubit(**changes):
    given = {"model": lk.Model(SZ), "controls": [lk.Control(SX)], "targets": PAIR, "duration": 1, "slices": 3}
    return lk.ControlProblem(**given | changes)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: lk.Control(LOWER), "Hermitian"),
        (lambda: lk.Control(SX, bounds=(1, -1)), "bounds"),
        (lambda: lk.Control(SX, bounds=3), "bounds"),
        (lambda: lk.RateControl(LOWER, bounds=(-1, 1)), "not negative"),
        (lambda: qubit(controls=[SX]), r"controls\[0\]"),
        (lambda: qubit(controls=[lk.Control(np.eye(3))]), "dimension 2"),
        (lambda: qubit(controls=[lk.Control(SX, name="a")] * 2), "different names"),
        (lambda: qubit(targets=PAIR[0]), "pairs"),
        (lambda: qubit(targets=[(ket(2, 0), LOWER)]), "Hermitian"),
        (lambda: qubit(duration=0), "duration"),
        (lambda: qubit(slices=2.5), "slices"),
        (lambda: qubit(penalty=-1), "penalty"),
        (lambda: qubit().value_and_gradient(np.zeros((3, 1))), r"\(1, 3\)"),
        (lambda: qubit().value_and_gradient([0, np.nan, 0]), "finite"),
        (lambda: qubit(controls=[lk.RateControl(LOWER)]).value([0, -1, 0]), "slice 1"),
        (lambda: lk.optimize(qubit(controls=[lk.Control(SX, (0, 1))]), [0, 0, 2]), "within the bounds"),
        (lambda: lk.gate_targets([ket(2, 0), ket(2, 0)], SX), "orthonormal"),
        (lambda: lk.gate_targets([ket(2, 0), ket(2, 1)], LOWER), "unitary"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises(lk.InputError, match=message):
        mistake()
