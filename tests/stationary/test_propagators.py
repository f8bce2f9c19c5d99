import numpy as np
import pytest
import scipy.linalg

import lindkit as lk
from reference import LOWER, SX, SZ, Plain, destroy, driven_decaying, gaussian, operator_norm, trace_norm

TIMES = [0.2, 0.2, 0.7, 1.2, 1.7, 1.9]
a = destroy(6)
pulse = lk.Pulse([0, 0.7, 1.0, 1.5], [1, -2, 0.5, 3])
MODELS = {
    "driven": driven_decaying(3),
    "driven, in groups": driven_decaying(9),
    "tiny": Plain([(SZ + 1j * (LOWER - LOWER.T), 1.0)], [([(LOWER + 0.5j * SZ, 1.0)], 0.3)]),
    "in blocks": Plain([(a.T @ a.T @ a @ a, 1.0)], [([(a, 1.0)], 0.3)]),
    "held pulses": Plain([(SZ, 1.0), (SX, pulse)], [([(LOWER, 1.0)], 0.3)], [0.7, 1.0, 1.5]),
    "closed, constant": Plain([(a.T @ a + 1j * (a - a.T), 1.0)], []),
    "closed, held": Plain([(SZ, 1.0), (SX, pulse)], [], [0.7, 1.0, 1.5]),
    "closed": Plain([(a.T @ a, 1.0), (1j * (a - a.T), np.sin)], []),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_maps_act_on_stacked_columns(name):
    plain = MODELS[name]
    m = plain.model().dimension
    rho = gaussian(np.random.default_rng(0), m, m)
    for found, exact in zip(lk.propagator(plain.model(), TIMES), plain.solve(rho, TIMES), strict=True):
        assert trace_norm((found @ rho.ravel("F")).reshape(m, m, order="F") - exact) <= 1e-8 * trace_norm(rho)


def test_a_unitary_keeps_its_phase():
    H = SX + 5 * np.eye(2)
    U = lk.propagator(lk.Model([(H, np.cos), (np.eye(2), np.exp)]), 2.0, unitary=True)
    assert operator_norm(U - scipy.linalg.expm(-1j * (np.sin(2) * H + np.expm1(2) * np.eye(2)))) <= 1e-8
    times = np.linspace(0, 50, 501)
    assert (
        operator_norm(lk.propagator(lk.Model(H), times, unitary=True)[-1] - scipy.linalg.expm(-50j * H))
        <= 1e-8
    )


def test_qutips_convention():
    qutip = pytest.importorskip("qutip")
    H, L = qutip.sigmay() + qutip.sigmaz(), 0.4 * qutip.sigmam()
    assert lk.propagator(lk.Model(H, [L]), 1.5) == pytest.approx(
        (1.5 * qutip.liouvillian(H, [L])).expm().full()
    )


def test_no_time_and_no_motion():
    assert np.array_equal(lk.propagator(lk.Model(SX, [LOWER]), [3.0]), [np.eye(4)])
    assert np.array_equal(lk.propagator(lk.Model(dims=[2]), 1.0), np.eye(4))


def test_rounding_is_reported():
    with pytest.warns(lk.AccuracyWarning, match="limit of rounding"):
        lk.propagator(lk.Model(1e9 * SX), 100.0)


def test_bad_input():
    with pytest.raises(lk.InputError, match="without jumps"):
        lk.propagator(lk.Model(SX, [LOWER]), 1.0, unitary=True)
    with pytest.raises(lk.InputError, match="ascend"):
        lk.propagator(lk.Model(SX), -1.0)
    with pytest.raises(lk.InputError, match="memory"):
        lk.propagator(lk.Model(dims=[3000]), 1.0)
    with pytest.raises(lk.SolverError, match="max_steps"):
        lk.propagator(lk.Model([(SX, np.cos), 100 * SZ]), 10.0, max_steps=3)
