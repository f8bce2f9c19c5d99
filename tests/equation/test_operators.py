"""The fused kernels against plain matrix products."""

import numpy as np
import pytest
import scipy.sparse as sp
from threadpoolctl import threadpool_info, threadpool_limits

import lindkit as lk
from lindkit import blocks
from lindkit.equation.view import Equation
from lindkit.machine import threads
from lindkit.model.statement import definition_of
from reference import Plain, gaussian, projector, unit

T = 0.37


def sparse_plain(m, form):
    rng = np.random.default_rng(m)

    def matrix():
        M = gaussian(rng, m, m).real if form == "real" else gaussian(rng, m, m)
        if form == "dense":
            return M
        if form == "scattered":
            return M * (rng.random((m, m)) < 3 / m)
        return M * sum(np.eye(m, k=int(k)) for k in rng.integers(-m + 1, m, 1 if form == "real" else 3))

    H, V = matrix(), matrix()
    drive = (lambda t: np.cos(t)) if form == "real" else (lambda t: np.exp(1j * t))
    jumps = [([(matrix(), 1.0)], lambda t: t)]
    if form != "real":
        jumps.append(([(matrix(), 0.5j), (matrix(), lambda t: t - 1j)], 0.3))
    return Plain([(H + H.conj().T, 1.0), (V, drive), (V.conj().T, lambda t: np.conj(drive(t)))], jumps)


@pytest.mark.parametrize("m", [0, 3, 700, 9001])
@pytest.mark.parametrize("n", [0, 1, 3, 4, 5, 6, 7, 8, 9, 37, 63, 64, 65])
def test_gram(m, n):
    X = gaussian(np.random.default_rng(n), m, n)
    with threads.serial_blas():
        for block in (X, np.asfortranarray(X), X[::-1], X.real):
            assert np.allclose(blocks.gram(block), block.conj().T @ block, rtol=0, atol=1e-14 * m)


@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize("form", ["real", "banded", "scattered", "dense"])
@pytest.mark.parametrize("m", [2, 7, 24, 40, 50, 128, 400])
def test_products(m, form, backward):
    plain, rng = sparse_plain(m, form), np.random.default_rng(0)
    context = lk.Context(Equation(definition_of(plain.model()), backward))
    A, Ls = plain.operators(T)
    if backward:
        A, Ls = A.conj().T, [L.conj().T for L in Ls]
    t = -T if backward else T
    generator, close = context.generator(t), {"rtol": 0, "atol": 1e-12 * np.abs(A).sum(axis=0).max()}

    assert np.allclose(generator.dense(), A, **close)
    assert np.allclose(sp.csr_array(generator.matrix()).toarray(), A, **close)
    for columns in (1, 5, 9, 16, 35):
        block = gaussian(rng, m, columns)
        assert np.allclose(generator @ block, A @ block, **close)

    centre, width, height = generator.enclosure()
    shifted = A - centre * np.eye(m)
    assert np.abs(np.linalg.eigvalsh(shifted + shifted.conj().T)).max() / 2 <= width + close["atol"]
    assert np.abs(np.linalg.eigvalsh(1j * (shifted - shifted.conj().T))).max() / 2 <= height + close["atol"]

    X = gaussian(rng, m, 3) / m**0.5
    rho = X @ X.conj().T
    jumped = sum(L @ rho @ L.conj().T for L in Ls)
    for state in (lk.FactoredState(X), lk.DenseState(rho)):
        assert np.allclose(state.jump(t, 2.0, context).dense(), 2 * jumped, **close)

    lindbladian, slope = context.lindbladian, A @ rho + rho @ A.conj().T + jumped
    packed, out = lindbladian.zeros(2)
    lindbladian.apply(context.weights(t), lindbladian.pack(rho, packed), out)
    assert np.allclose(lindbladian.unpack(out), slope, **close)
    assert np.linalg.norm(out) == pytest.approx(np.linalg.norm(slope))  # the padding stays zero
    if m <= 24:
        flat = lindbladian.superoperator(context.weights(t)) @ lindbladian.view(packed).ravel()
        assert np.allclose(lindbladian.hermitian(flat.reshape(m, m)), slope, **close)


def test_results_do_not_depend_on_the_threads_and_leave_blas_as_it_was():
    model = sparse_plain(1500, "real").model()
    X = gaussian(np.random.default_rng(1), 1500, 40)
    factors = []
    for count in (1, 2):
        with threadpool_limits(count):
            before = threadpool_info()
            factors.append(
                lk.forward(model, lk.FactoredState(X), [0, 0.01], steps=1, stepper="lrem").final.dense()
            )
            assert threadpool_info() == before
    assert np.allclose(*factors, rtol=0, atol=1e-10)


@pytest.mark.parametrize("kind", ["hold", "linear", "cubic"])
def test_pulse_against_scipy(kind):
    from scipy.interpolate import PchipInterpolator

    times, values = np.array([0, 0.5, 2, 2.2, 4]), np.array([1, 0, 0, 3, 1 + 0j]) + 1j * np.arange(5)
    at = np.linspace(-1, 5, 61)
    inside = at.clip(0, 4)
    exact = {
        "hold": values[[np.flatnonzero(times <= t)[-1] for t in inside]],
        "linear": np.interp(at, times, values),
        "cubic": PchipInterpolator(times, values.real)(inside)
        + 1j * PchipInterpolator(times, values.imag)(inside),
    }[kind]
    pulse = lk.Pulse(times, values, kind)
    assert pulse(at) == pytest.approx(exact)
    assert [pulse(t) for t in at.tolist()] == pytest.approx(exact)


def test_function_that_takes_arrays_wrongly_is_called_point_by_point():
    def running_maximum(t):
        return np.max(t) + 0 * t

    psi = unit(np.ones(2, dtype=complex))
    final = lk.forward(lk.Model([(np.diag([0, 1]), running_maximum)]), psi, [0, 2]).final
    assert np.allclose(final.dense(), projector(psi * [1, np.exp(-2j)]), rtol=0, atol=1e-6)
