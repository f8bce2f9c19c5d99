import numpy as np
import pytest

import lindkit as lk
from reference import LOWER, SX, SZ, Plain, destroy, gaussian, ket


def by_dense_solutions(H, jumps, A, B, frequencies):
    L, m = Plain([(H, 1.0)], [([(J, 1.0)], rate) for J, rate in jumps]).liouvillian(0), len(H)
    one = np.eye(m).ravel()
    L = L - np.outer(one, one) / m
    rho = np.linalg.solve(L, -one / m).reshape(m, m)
    b = (B @ rho - np.trace(B @ rho) * rho).ravel()
    return np.array(
        [2 * (A.T.ravel() @ np.linalg.solve(1j * w * np.eye(m * m) - L, b)).real for w in frequencies]
    )


@pytest.mark.parametrize("rabi", [0.25, 8.0])
def test_the_mollow_triplet(rabi):
    """B. R. Mollow, Phys. Rev. 188, 1969 (1969). At a quarter of the decay rate, 𝓛 has no basis of eigenvectors."""
    w = np.linspace(-12, 12, 49)
    excited = rabi**2 / (1 + 2 * rabi**2)
    exact = (
        excited * rabi**2 * (w**2 + rabi**2 / 2 + 1)
        / ((w**2 + 0.25) * ((0.5 + rabi**2 - w**2) ** 2 + 2.25 * w**2))
    )  # fmt: skip
    assert lk.spectrum(lk.Model(rabi / 2 * SX, [LOWER]), LOWER.T, LOWER, w) == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize("levels", [40, 200])
def test_a_thermal_oscillator_has_a_lorentzian_at_its_own_frequency(levels):
    a, n, kappa, w = destroy(levels), levels / 50, 0.1, np.linspace(-3, 3, 601)
    model = lk.Model(2 * a.T @ a, [(a, kappa * (n + 1)), (a.T, kappa * n)])
    exact = n * kappa / ((w - 2) ** 2 + kappa**2 / 4)
    assert lk.spectrum(model, a.T, a, w) == pytest.approx(exact, abs=1e-6 * exact.max())


@pytest.mark.parametrize("resolvent", ["lu", "sylvester"])
def test_many_lines(resolvent):
    a, s = np.kron(destroy(7), np.eye(2)), np.kron(np.eye(7), LOWER)
    H, jumps = a.T @ s + s.T @ a + 0.3 * (a + a.T) + 0.2 * a.T @ a, [(a, 0.05), (s, 0.02)]
    w, A = np.linspace(-4, 4, 41), gaussian(np.random.default_rng(0), 14, 14)
    exact = by_dense_solutions(H, jumps, A, a, w)
    found = lk.spectrum(lk.Model(H, jumps), A, a, w, resolvent=resolvent)
    assert found == pytest.approx(exact, abs=1e-6 * abs(exact).max())


@pytest.mark.parametrize("width", [1e-4, 1e-7])
def test_a_narrow_line_of_little_weight(width):
    """A warm, all but undamped qubit, seen faintly beside a broad cavity."""
    a, s = np.kron(destroy(8), np.eye(2)), np.kron(np.eye(8), LOWER)
    H = 0.5 * (a + a.T) + 0.3 * a.T @ a.T @ a @ a + 2.5 * s.T @ s
    jumps, B, w = (
        [(a, 1.0), (a.T, 0.2), (s, width), (s.T, width)],
        a + 0.1 * width**0.5 * s,
        np.linspace(-5, 5, 21),
    )
    exact = by_dense_solutions(H, jumps, B.T, B, w)
    assert lk.spectrum(lk.Model(H, jumps), B.T, B, w) == pytest.approx(exact, abs=1e-6 * exact.max())


@pytest.mark.parametrize("resolvent", ["lu", "sylvester"])
def test_an_undamped_line_is_reported(resolvent):
    model, state = lk.Model(np.diag([0, 1.0, 0]), [np.outer(ket(3, 0), ket(3, 2))]), np.diag([0.5, 0.5, 0])
    B = np.outer(ket(3, 0), ket(3, 1))
    assert lk.spectrum(model, B.T, B, [0.5, 2], state) == pytest.approx([0, 0], abs=1e-12)
    with pytest.warns(lk.AccuracyWarning, match="at ω = 1 "):
        lk.spectrum(model, B.T, B, [0.5, 1, 2], state, resolvent=resolvent)


def test_a_spectrum_that_vanishes():
    a = destroy(12)
    assert not lk.spectrum(lk.Model(a.T @ a, [a]), a.T, a, [0, 1]).round(12).any()
    assert abs(lk.spectrum(lk.Model(a.T @ a, [a, (a.T, 0.1)]), a, a, [0, 1])).max() < 1e-12
    coherent = lk.Model(a.T @ a + 0.1 * (a + a.T), [a])
    assert abs(lk.spectrum(coherent, a.T, a, [0, 1])).max() < 1e-12


def test_qutips_convention():
    qutip = pytest.importorskip("qutip")
    a, s = qutip.destroy(4) & qutip.qeye(2), qutip.qeye(4) & qutip.destroy(2)
    H = a.dag() * a + 1.1 * s.dag() * s + 0.2 * (a.dag() * s + s.dag() * a) + 0.1 * (a + a.dag())
    jumps, w = [0.3 * a, 0.1 * a.dag(), 0.2 * s], np.linspace(-2, 2, 20)
    assert lk.spectrum(lk.Model(H, jumps), a.dag(), s, w) == pytest.approx(
        qutip.spectrum(H, w, jumps, a.dag(), s), abs=1e-8
    )


@pytest.mark.parametrize(
    ("model", "A", "frequencies", "message"),
    [
        (lk.Model([(SX, np.cos)], [LOWER]), SX, [1], "constant model"),
        (lk.Model(SX, [LOWER]), np.eye(3), [1], "A must have the model's shape"),
        (lk.Model(SX, [LOWER]), SX, [1j], "frequencies must be a sequence of real"),
        (lk.Model(SZ, [SZ]), SX, [1], "not unique"),
    ],
)
def test_bad_input(model, A, frequencies, message):
    with pytest.raises(lk.InputError, match=message):
        lk.spectrum(model, A, SX, frequencies)
