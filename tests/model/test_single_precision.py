"""Matrices made in complex64 are Hermitian and positive to their own rounding."""

import numpy as np
import pytest
import qutip
import scipy.linalg

import lindkit as lk
from reference import gaussian, projector, trace_norm

U = np.linalg.qr(gaussian(np.random.default_rng(0), 6, 6))[0].astype(np.complex64)


def rotated(diagonal):
    return U * np.array(diagonal, dtype=np.float32) @ U.conj().T


H, RHO = rotated(range(6)), rotated([0.7, 0.3, 0, 0, 0, 0])


@pytest.mark.parametrize("form", [np.asarray, qutip.Qobj])
def test_hamiltonian_state_and_observable(form):
    assert not np.array_equal(H, H.conj().T)
    result = lk.forward(lk.Model(form(H)), np.eye(6)[0], [0, 1])
    exact = scipy.linalg.expm(-0.5j * (H.astype(complex) + H.conj().T))[:, 0]
    assert trace_norm(result.final.dense() - projector(exact)) <= 1e-6
    result = lk.forward(lk.Model(form(H)), form(RHO), [0, 1], observables={"H": form(H)}, stepper="lr-kraus4")
    assert result.expect["H"].dtype == float and result.expect["H"] == pytest.approx(0.3, abs=1e-5)
    assert isinstance(result.final, lk.FactoredState)


@pytest.mark.parametrize(
    "wrong",
    [
        H - np.complex64(1e-4j) * RHO,
        np.diag([1e7, -1e7 - 1j]),
        H.astype(complex) - 1e-8j * np.eye(6),
        np.diag([0, 1234567.5 - 0.5j]),
        np.diag([0, 1234567.125 - 0.25j]),
        (123456.5 - 0.03125j) * np.diag(np.arange(60)),
    ],
)
def test_weak_decay_in_a_hamiltonian_is_still_refused(wrong):
    with pytest.raises(lk.InputError, match="must be Hermitian"):
        lk.forward(lk.Model(wrong), np.eye(len(wrong))[0], [0, 1])
