"""The equation is linear, so an input of any size gives that multiple of the answer."""

import numpy as np
import pytest
import qutip
import scipy.sparse as sp
from scipy.linalg import expm

import lindkit as lk
import lindkit.qutip as lq

SCALES = [1e-300, 1e-165, 1e-100, 1e100, 1e165, 1e300]
STEPPERS = ["auto", "blocks", "liouville", "lr-kraus4"]
TIMES = np.linspace(0, 1, 9)

a = np.diag(np.sqrt([1.0, 2.0]), 1)
H, ONE = a.T @ a + 0.4 * (a + a.T), np.eye(3)
A = -1j * H - 0.5 * a.T @ a
FLOW = expm(np.kron(A, ONE) + np.kron(ONE, A.conj()) + np.kron(a, a))
X = np.random.default_rng(0).standard_normal((3, 4)).view(complex) / 3
PSI = X[:, 0].copy()
MATRICES = {"positive": X @ X.conj().T, "indefinite": H - ONE, "general": a + 0.3j * H}


def evolved(rho, backward=False):
    return ((FLOW.conj().T if backward else FLOW) @ rho.ravel()).reshape(3, 3)


def near(value):
    return pytest.approx(value, abs=2e-5)


def test_a_faint_coherence_decays():
    s = np.array([[0, 1], [0, 0]])
    final = lk.forward(lk.Model(jumps=[s]), 1e-165 * s, [0, 1]).final
    assert final.dense() / 1e-165 == near(np.exp(-0.5) * s)


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("stepper", STEPPERS)
@pytest.mark.parametrize("kind", MATRICES)
@pytest.mark.parametrize("driver", [lk.forward, lk.adjoint])
def test_matrices(scale, stepper, kind, driver):
    backward = driver is lk.adjoint
    result = driver(lk.Model(H, [a]), scale * MATRICES[kind], TIMES, observables={"H": H}, stepper=stepper)
    exact = evolved(MATRICES[kind], backward)
    assert result.final.dense() / scale == near(exact)
    assert result.expect["H"][0 if backward else -1] / scale == near(np.trace(H @ exact))


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("stepper", STEPPERS)
@pytest.mark.parametrize("factor", [PSI[:, None], X])
def test_kets_and_factors(scale, stepper, factor):
    """The observable makes up for one of the two factors of the scale, so that its value is in range."""
    start = lk.FactoredState(scale * factor) if factor.shape[1] > 1 else scale * PSI
    result = lk.forward(lk.Model(H, [a]), start, TIMES, observables={"H": H / scale}, stepper=stepper)
    final, exact = result.final, evolved(factor @ factor.conj().T)
    if isinstance(final, lk.FactoredState):
        assert lk.FactoredState(final.factor / scale).dense() == near(exact)
    else:
        assert final.dense() / scale / scale == near(exact)
    assert result.expect["H"][-1] / scale == near(np.trace(H @ exact).real)
    assert np.isfinite(result.error_estimate)


@pytest.mark.parametrize("scale", SCALES)
def test_sparse_matrices_and_earlier_results(scale):
    model, rho = lk.Model(H, [a]), MATRICES["general"]
    once = lk.forward(model, sp.csr_array(scale * rho), TIMES, stepper="lr-kraus4").final
    assert lk.forward(model, once, TIMES).final.dense() / scale == near(evolved(evolved(rho)))


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_a_sample_and_its_error_bars(scale):
    def sampled(size):
        watched = {"H": H / size}
        return lk.sample(lk.Model(H, [a]), size * PSI, [0, 1], watched, rank=1, replicas=8)

    result, plain = sampled(scale), sampled(1)
    assert result.expect["H"] / scale == near(plain.expect["H"])
    assert result.standard_error["H"] / scale == near(plain.standard_error["H"])
    assert result.error_estimate == near(plain.error_estimate)


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_a_run_of_any_scale_resumes(scale, tmp_path):
    def stop(fraction):
        if fraction > 0.3:
            raise KeyboardInterrupt

    arguments, settings = (lk.Model(H, [a]), scale * PSI, TIMES), {"output": tmp_path / "run.h5"}
    with pytest.raises(KeyboardInterrupt):
        lk.forward(*arguments, progress=stop, **settings)
    factor = lk.forward(*arguments, resume=True, **settings).final.factor
    assert lk.FactoredState(factor / scale).dense() == near(evolved(np.outer(PSI, PSI.conj())))


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("options", [{}, {"stepper": "lr-kraus4"}, {"stepper": "liouville"}])
def test_the_switch(scale, options):
    for rho in MATRICES.values():
        result = lq.mesolve(qutip.Qobj(H), qutip.Qobj(scale * rho), TIMES, [qutip.Qobj(a)], options=options)
        assert result.states[-1].full() / scale == near(evolved(rho))
    result = lq.sesolve(qutip.Qobj(H), qutip.Qobj(scale * PSI), TIMES, options=options)
    assert result.states[-1].full().ravel() / scale == near(expm(-1j * H) @ PSI)


@pytest.mark.parametrize("scale", SCALES)
def test_steps(scale):
    def walked(solver, start):
        solver.start(qutip.Qobj(scale * start), 0)
        return [solver.step(t) for t in TIMES[1:]][-1].full() / scale

    for rho in MATRICES.values():
        assert walked(lq.MESolver(qutip.Qobj(H), [qutip.Qobj(a)]), rho) == near(evolved(rho))
    assert walked(lq.SESolver(qutip.Qobj(H)), PSI).ravel() == near(expm(-1j * H) @ PSI)
