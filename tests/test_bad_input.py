"""Mistakes get a LindkitError that names the argument and the cause."""

import numpy as np
import pytest
import qutip
import scipy.sparse as sp

import lindkit as lk
from reference import LOWER, SX, SZ, destroy, driven_decaying, ket, trace_norm

QUBIT, GROUND = lk.Model(SZ, [LOWER]), ket(2, 0)
A23, A32 = qutip.qeye([2, 3]), qutip.qeye([3, 2])


def solve(model=QUBIT, state=GROUND, times=(0, 1), **settings):
    return lk.forward(model, state, times, **settings)


MISTAKES = {
    r"rate of jumps\[0\].*negative.*-0.1": lambda: lk.Model(SZ, [(LOWER, -0.1)]),
    r"rate of jumps\[1\].*negative; at t = 0\.7": lambda: solve(
        lk.Model(SZ, [SZ, (LOWER, lambda t: 0.7 - t)])
    ),
    r"rate of jumps\[0\].*negative; at t = 0\.5": lambda: solve(
        lk.Model(SZ, [(LOWER, lk.Pulse([0, 0.5], [1, -1]))])
    ),
    r"rate of jumps\[0\] must be real": lambda: solve(lk.Model(SZ, [(LOWER, lambda t: 1j + t)])),
    r"\(L, rate\).*lindkit.Jump": lambda: lk.Model(SZ, [[LOWER, np.cos]]),
    r"hamiltonian must be Hermitian.*norm 0.707\.": lambda: solve(lk.Model(LOWER)),
    r"hamiltonian must be Hermitian.*at t": lambda: solve(lk.Model([1e5 * SZ, (LOWER, lambda t: 1e-3 * t)])),
    r"hamiltonian must be Hermitian.*conjugate": lambda: solve(lk.Model([(SX, lambda t: np.exp(1j * t))])),
    r"hamiltonian\[1\] must be finite": lambda: lk.Model([SZ, np.diag([1, np.nan])]),
    r"jumps\[0\] must be finite": lambda: lk.Model(SZ, [sp.csr_array(np.diag([1, np.inf]))]),
    r"coefficient of hamiltonian\[0\] must be finite; at t = 0.5": lambda: solve(
        lk.Model([(SX, lambda t: np.nan if t > 0.5 else 0.0)])
    ),
    r"coefficient of hamiltonian\[0\] failed at t.*TypeError": lambda: solve(
        lk.Model([(SX, lambda t, args: t)])
    ),
    r"must return one number": lambda: solve(lk.Model([(SX, lambda t: SX)])),
    r"must be a number, a function of t or a lindkit.Pulse; got str": lambda: lk.Model([(SX, "sin(t)")]),
    r"initial state must be finite": lambda: solve(state=[np.nan, 1]),
    r"initial state must not be zero": lambda: solve(state=[0, 0]),
    r"terminal state must not be zero": lambda: lk.adjoint(QUBIT, np.zeros((2, 2)), [0, 1]),
    r"initial state must be a ket of size 2.*\(3,\)": lambda: solve(state=[1, 0, 0]),
    r"initial state must have the model's dimension 2; got 3": lambda: solve(
        state=lk.FactoredState([1, 0, 0])
    ),
    r"jumps\[0\] must have shape \(2, 2\).*\(3, 3\)": lambda: lk.Model(SZ, [destroy(3)]),
    r"hamiltonian must be a square matrix": lambda: lk.Model(np.ones((2, 3))),
    r"observables\['n'\].*\(3, 3\)": lambda: solve(observables={"n": destroy(3)}),
    r"observables must be a dict": lambda: solve(observables=[SZ]),
    r"jumps\[0\].*dims \(2, 3\).*\(3, 2\)": lambda: lk.Model(A23, [A32]),
    r"initial state.*dims \(2, 3\).*\(3, 2\)": lambda: solve(lk.Model(A23), qutip.basis([3, 2], [0, 0])),
    r"observables\['x'\].*dims": lambda: solve(lk.Model(A23), ket(6, 0), observables={"x": A32}),
    r"QuTiP super": lambda: lk.Model(qutip.spre(qutip.sigmaz())),
    r"dims must multiply": lambda: lk.Model(SZ, dims=(2, 2)),
    r"times must ascend.*0 after 1": lambda: solve(times=[1, 0]),
    r"times must hold at least one": lambda: solve(times=[]),
    r"times must be finite": lambda: solve(times=[0, np.inf]),
    r"tol must be a positive number; got 0": lambda: solve(tol=0),
    r"tol must be a positive number; got nan": lambda: solve(tol=float("nan")),
    r"steps must be an integer": lambda: solve(steps=2.5),
    r"expm must be one of auto, chebyshev, dense, .*did you mean 'krylov'": lambda: solve(expm="krylow"),
    r"its options: size": lambda: solve(expm="krylov:depth=3"),
    r"compress = 'rsvd' has no use beside the stepper 'frem'": lambda: solve(stepper="frem", compress="rsvd"),
    r"expm = 'krylov' has no use": lambda: solve(stepper="liouville", expm="krylov"),
    r"max_rank has no use": lambda: solve(stepper="frem", max_rank=2),
    r"model must be a lindkit.Model": lambda: solve(SZ),
    r"Pulse times must increase": lambda: lk.Pulse([0, 0], [1, 2]),
    r"more than max_steps.*liouville": lambda: solve(
        lk.Model(jumps=[(LOWER, 3e9), (LOWER.T, 1e9)]), stepper="kraus4", max_steps=300
    ),
    r"the trace went to 0": lambda: solve(lk.Model(jumps=[(SZ, 1e4)]), stepper="frem", steps=1),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistake(message):
    with pytest.raises(lk.LindkitError, match=message):
        MISTAKES[message]()


@pytest.mark.parametrize("settings", [{"stepper": "frem"}, {"stepper": "liouville"}, {"expm": "dense"}, {}])
def test_problem_that_cannot_fit_is_refused_with_an_estimate(settings):
    m = 2**19
    model = lk.Model(sp.diags_array(np.arange(m, dtype=float)))
    state = np.ones(m) if settings else sp.eye_array(m)
    with pytest.raises(lk.InputError, match=r"needs about [\d.]+ TB.*lower rank"):
        solve(model, state, **settings)


def test_rank_that_outgrows_the_memory_limit_is_refused():
    with pytest.raises(lk.InputError, match=r"low-rank step.*max_rank"):
        solve(driven_decaying(40).model(), ket(40, 0), memory_limit=1e5)


@pytest.mark.parametrize("steps", [None, 20])
def test_small_max_rank_warns_and_shows_the_loss(steps):
    plain = driven_decaying(8)
    with pytest.warns(lk.AccuracyWarning, match="max_rank = 2"):
        result = solve(plain.model(), ket(8, 0), max_rank=2, steps=steps)
    error = trace_norm(result.final.dense() - plain.solve(ket(8, 0), [0, 1])[-1])
    assert result.ranks.max() == 2
    assert error <= result.error_estimate <= 5 * error


@pytest.mark.long
@pytest.mark.parametrize("stepper", ["auto", "lr-kraus4"])
def test_tolerance_below_rounding_warns(stepper):
    with pytest.warns(lk.AccuracyWarning, match="limit of rounding"):
        result = solve(driven_decaying(3).model(), ket(3, 0), tol=1e-17, stepper=stepper)
    assert 1e-17 < result.error_estimate < 1e-10
