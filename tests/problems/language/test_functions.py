"""Operators and states against QuTiP's, on the sites q = 2, c = 5 and s = two of 3."""

import numpy as np
import pytest
import qutip as qt
import scipy.sparse as sp

import lindkit as lk

DIMS = [2, 5, 3, 3]


def on(position, operator):
    return qt.tensor([operator if k == position else qt.qeye(n) for k, n in enumerate(DIMS)])


def ket(*levels):
    return qt.basis(DIMS, list(levels))


def coherent(n, amplitude):
    return qt.coherent(n, amplitude, method="analytic").unit()


a, Jx0, Jy1 = on(1, qt.destroy(5)), on(2, qt.jmat(1, "x")), on(3, qt.jmat(1, "y"))
OPERATORS = {
    "destroy(c)": a,
    "create(c)": a.dag(),
    "num(s[-1])": on(3, qt.num(3)),
    **{f"J{axis}(c)": on(1, qt.jmat(2, axis)) for axis in "xyz"},
    **{f"J{axis}(q)": on(0, qt.jmat(0.5, axis)) for axis in "xyz"},
    "sx(q)": on(0, qt.sigmax()),
    "sy(q)": on(0, qt.sigmay()),
    "sz(q)": on(0, qt.sigmaz()),
    "identity(c)": on(1, qt.qeye(5)),
    "identity()": on(1, qt.qeye(5)),
    "transition(c, 3, 1)": on(1, qt.projection(5, 3, 1)),
    "Jy(s[1]) * sx(q) - 2j*destroy(c)**3/4": Jy1 * on(0, qt.sigmax()) - 0.5j * a**3,
    "destroy(c) @ create(c) - 1.5": a * a.dag() - 1.5,
    "3 - dag(1j*destroy(c)*Jy(s[1]))": 3 - (1j * a * Jy1).dag(),
    "(Jx(s[0]) + Jy(s[1]) + destroy(c))**7 / 100": (Jx0 + Jy1 + a) ** 7 / 100,
    "destroy(c)**0": a**0,
    "prod(Jy(x) for x in s)": on(2, qt.jmat(1, "y")) * Jy1,
    "sum(Jx(x) for x in s[:1]) + sum(sx(q) for k in range(0))": Jx0,
    "ket(q=1) * (1j*dag(ket(c=2)) * destroy(c))": 1j * ket(1, 0, 0, 0) * ket(0, 2, 0, 0).dag() * a,
    "dm(ket(q=1)) - dm(ket(c=1))": ket(1, 0, 0, 0).proj() - ket(0, 1, 0, 0).proj(),
}
KETS = {
    "ket()": ket(0, 0, 0, 0),
    "ket(c=3, q=1)": ket(1, 3, 0, 0),
    "ket(s=2)": ket(0, 0, 2, 2),
    "ket(s=[1, 2])": ket(0, 0, 1, 2),
    "ket(s[1], 2)": ket(0, 0, 0, 2),
    "(ket(q=1) - 1j*ket(s=1)) / sqrt(2)": (ket(1, 0, 0, 0) - 1j * ket(0, 0, 1, 1)).unit(),
    "normalize(create(c)**2 * ket(q=1))": ket(1, 2, 0, 0),
    "coherent(c=0)": ket(0, 0, 0, 0),
    "ket(s=[0, 1]) * coherent(c=-0.3+0.4j) * ket(q=1)": qt.tensor(
        qt.basis(2, 1), coherent(5, -0.3 + 0.4j), qt.basis([3, 3], [0, 1])
    ),
}
MIXTURES = {
    "0.25*dm(ket(q=1)) + 0.75*dm(ket(c=2))": 0.25 * ket(1, 0, 0, 0).proj() + 0.75 * ket(0, 2, 0, 0).proj(),
    "thermal(s=[0.1, 2]) * ket(q=1)": qt.tensor(
        qt.fock_dm(2, 1), qt.fock_dm(5, 0), qt.thermal_dm(3, 0.1), qt.thermal_dm(3, 2)
    ),
    "normalize(thermal(c=0) + dm(ket(q=1)))": (ket(0, 0, 0, 0).proj() + ket(1, 0, 0, 0).proj()) / 2,
}


@pytest.mark.parametrize("expression", OPERATORS)
def test_operator(state, expression):
    matrix = state(expression)
    assert sp.issparse(matrix)
    np.testing.assert_allclose(matrix.toarray(), OPERATORS[expression].full(), atol=1e-12)


@pytest.mark.parametrize("expression", KETS)
def test_ket(state, expression):
    np.testing.assert_allclose(state(expression), KETS[expression].full()[:, 0], atol=1e-14)


@pytest.mark.parametrize("expression", MIXTURES)
def test_mixture_comes_as_a_narrow_factor(state, expression):
    X, rho = state(expression).factor, MIXTURES[expression].full()
    np.testing.assert_allclose(X @ X.conj().T, rho, atol=1e-14)
    assert X.shape[1] == np.linalg.matrix_rank(rho)


def test_large_coherent_state_does_not_overflow(state):
    populations = np.abs(state("coherent(c=40)", sites="c = 2500")) ** 2
    assert populations @ np.arange(2500) == pytest.approx(1600, rel=1e-9)


def test_coherent_state_that_does_not_fit_warns(state):
    with pytest.warns(lk.AccuracyWarning, match="37.1% of its weight"):
        state("coherent(c=2)")


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("destory(c)", "state.initial: unknown function 'destory'; did you mean 'destroy'"),
        ("num(cc)", "unknown name 'cc'; did you mean 'c'"),
        ("ket(qq=1)", "unknown site 'qq'; did you mean 'q'"),
        ("ket(q=2)", "a level of q must be from 0 to 1; got 2"),
        ("ket(q=-1)", "a level of q must be from 0 to 1"),
        ("ket(q=0.5)", "whole number"),
        ("ket(s=[1])", "one for each of 2 sites"),
        ("ket(q=1) * ket(q=0)", "q is in both"),
        ("ket(q=1) - ket(q=1)", "the state is zero"),
        ("ket(q=1) + sx(q)", "a ket and an operator"),
        ("sx(c)", "needs a site of 2 levels"),
        ("Jz(s)", r"as in s\[0\]"),
        ("Jz(s[2])", "index 2 is outside a list of 2"),
        ("t * sx(q)", "belongs in a coefficient"),
        ("exp(sx(q))", "exp needs numbers"),
        ("sx(q)**0.5", "whole number"),
        ("num(c)**1000", "too large"),
        ("thermal(c=-1)", "must not be negative"),
        ("1", "needed a state"),
    ],
)
def test_mistakes_are_named(state, expression, message):
    with pytest.raises(lk.InputError, match=message):
        state(expression)
