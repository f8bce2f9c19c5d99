"""Liouvillians are solved by lindkit whatever their rounding, and go to QuTiP only if a rate is truly negative."""

import numpy as np
import pytest
import qutip

import lindkit.qutip as qt
from reference import gaussian

pytestmark = pytest.mark.filterwarnings("error::lindkit.qutip.FallbackWarning")
TIMES = np.linspace(0, 4, 5)
TIGHT = {"atol": 1e-13, "rtol": 1e-12, "nsteps": 10**6}


def assert_like_qutip(L, start, same=None, **options):
    expected = qutip.mesolve(same or L, start.proj(), TIMES, options=TIGHT | options).states
    for found, state in zip(qt.mesolve(L, start, TIMES).states, expected, strict=True):
        assert (found - state).norm() <= 1e-8


def operators(m, rate):
    """Two Hamiltonians and three jumps, all complex and dense."""
    matrices = [qutip.Qobj(each / m) for each in gaussian(np.random.default_rng(m), 5, m, m)]
    return [M + M.dag() for M in matrices[:2]] + [rate**0.5 * M for M in matrices[2:]]


def test_decay_between_eigenstates():
    H = qutip.sigmax() + 0.3 * qutip.sigmay() + 0.5 * qutip.sigmaz()
    ground, excited = H.eigenstates()[1]
    L = qutip.liouvillian(H, [1e-3**0.5 * ground * excited.dag()])
    times = np.linspace(0, 2000, 5)
    (found,) = qt.mesolve(L, excited, times, e_ops=[excited.proj()]).expect
    assert abs(found - np.exp(-1e-3 * times)).max() <= 1e-8
    assert (qt.steadystate(L) - ground.proj()).norm() <= 1e-10


@pytest.mark.parametrize("rate", [1, 1e-4, 1e-8, 1e-12])
@pytest.mark.parametrize(
    ("m", "form"),
    [
        *((m, form) for m in (2, 5) for form in ("rates", "amplitudes")),
        (3, "function"),
        pytest.param(14, "rates", marks=pytest.mark.long),
    ],
)
def test_weak_jumps_that_depend_on_time(m, form, rate):
    H, V, A, B, C = operators(m, rate)
    if form == "rates":
        L = qutip.QobjEvo(
            [qutip.liouvillian(H, [A, B]), [qutip.liouvillian(V, [C]), lambda t: np.sin(t) ** 2]]
        )
    else:
        jump = qutip.QobjEvo([A, [B, lambda t: np.exp(1j * t)]])
        L = qutip.liouvillian(qutip.QobjEvo([H, [V, lambda t: np.cos(t)]]), [jump, C])
    assert_like_qutip((lambda t: L(t)) if form == "function" else L, qutip.basis(m, 0))


@pytest.mark.parametrize("rate", [1e-2, 1e-8])
@pytest.mark.parametrize("is_function", [False, True])
def test_small_negative_rate(rate, is_function):
    H, V, A, B, _ = operators(4, rate)
    negative = -1e-10 * qutip.lindblad_dissipator(operators(4, 1)[-1])
    L = qutip.QobjEvo([qutip.liouvillian(H, [A, B]) + negative, [qutip.liouvillian(V), lambda t: np.cos(t)]])
    with pytest.raises(qt.FallbackWarning, match="negative rate"):
        qt.mesolve((lambda t: L(t)) if is_function else L, qutip.basis(4, 0), TIMES)


def test_function_that_returns_a_cascade():
    s = [qutip.expand_operator(qutip.sigmam(), [2, 2, 2], k) for k in range(3)]
    c = [qutip.QobjEvo([s[0], lambda t: np.sqrt(1 + 0.5 * np.sin(t))]), 0.8 * s[1], 1.1j * s[2]]
    H = sum(0.5j * (c[i].dag() * c[j] - c[j].dag() * c[i]) for j in range(3) for i in range(j))
    drive = qutip.QobjEvo([s[0] + s[0].dag(), lambda t: np.exp(-((t - 1) ** 2))])
    L = qutip.liouvillian(H + drive, [sum(c)])
    assert_like_qutip(lambda t: L(t), qutip.basis([2, 2, 2], [0, 1, 1]))


@pytest.mark.parametrize("width", [0.006, 0.009, 0.012])
def test_weak_jump_in_a_pulse_that_is_first_seen_by_its_tail(width):
    def pulse(t):
        return np.exp(-(((t - 1.2345) / width) ** 2)) / width

    a = qutip.destroy(4)
    still, pulsed = (
        qutip.liouvillian(a + a.dag(), [0.1 * a]),
        qutip.liouvillian(None, [a.dag(), 0.01 * a * a]),
    )
    assert_like_qutip(
        lambda t: still + pulse(t) * pulsed, qutip.basis(4, 0), [still, [pulsed, pulse]], max_step=width
    )
