"""SciPy's `expm_multiply` draws from NumPy's global generator, which other threads share. lindkit's must not."""

import numpy as np
import pytest
import scipy.sparse.linalg
from scipy.linalg import expm

import lindkit as lk
from reference import destroy, gaussian


def global_state():
    _, key, position, *_ = np.random.get_state()
    return key.tobytes(), position


@pytest.mark.parametrize(("m", "rank", "duration"), [(12, 1, 30), (12, 12, 2), (120, 70, 0.01), (120, 9, 1)])
def test_global_generator_is_not_touched(monkeypatch, m, rank, duration):
    a, X = destroy(m), gaussian(np.random.default_rng(0), m, rank)
    H, rho = a.T @ a + a + a.T + 1e3 * np.eye(m), X @ X.conj().T / np.vdot(X, X)
    original, seen = scipy.sparse.linalg.expm_multiply, {global_state()}

    def watched(*arguments):
        result = original(*arguments)
        seen.add(global_state())
        return result

    monkeypatch.setattr(scipy.sparse.linalg, "expm_multiply", watched)
    final = lk.forward(lk.Model(H), rho, [0, duration], stepper="lrem", expm="expm_multiply", steps=1).final
    assert seen == {global_state()}
    U = expm(-1j * duration * H)
    assert abs(final.dense() - U @ rho @ U.conj().T).max() < 1e-10
