"""`step` uses each function as it is at that step."""

import math

import numpy as np
import pytest
import qutip

import lindkit.qutip as qt

X, GROUND = qutip.sigmax(), qutip.basis(2, 0)


def hamiltonians(held):
    """Each turns by π·A in a step of one, and is zero in the step's middle."""
    height = np.pi / 0.6

    def pulse(t):
        return held["A"] * height * (t % 1 < 0.3)

    def table(t):
        return np.interp(t % 1, [0, 0.15, 0.3], held["samples"])

    return {
        "recorded": [X, pulse],
        "branching": [X, lambda t: held["A"] * height if t % 1 < 0.3 else 0],
        "sampled": [X, lambda t: held["A"] * height * (math.fmod(t, 1) < 0.3)],
        "table changed in place": [X, table],
        "operator": lambda t: X * float(pulse(t)),
        "liouvillian": [qutip.liouvillian(X), pulse],
    }


@pytest.mark.parametrize("name", hamiltonians({}))
@pytest.mark.parametrize("amplitudes", [[0, 1, 0, 0, 1, 0, 1, 1], [1] * 9 + [0.5, 0, 0, 0, 0, 0.25, 0.25]])
def test_a_drive_that_is_changed_between_steps(name, amplitudes):
    held = {"A": 0, "samples": np.zeros(3)}
    solver, found = qt.MESolver(qutip.QobjEvo(hamiltonians(held)[name])), []
    solver.start(GROUND, 0)
    for t, held["A"] in enumerate(amplitudes, 1):
        held["samples"][1] = held["A"] * np.pi / 0.3
        found.append(solver.step(t)[1, 1].real)
    assert found == pytest.approx(np.sin(np.pi / 2 * np.cumsum(amplitudes)) ** 2, abs=1e-7)


def test_an_unchanged_function_is_called_once_for_each_step():
    calls = []
    solver = qt.SESolver(qutip.QobjEvo([X, lambda t: calls.append(None) or np.cos(t)]))
    solver.start(GROUND, 0)
    found = [solver.step(t)[0, 0] for t in np.arange(1, 101) / 10]
    assert found == pytest.approx(np.cos(np.sin(np.arange(1, 101) / 10)), abs=1e-8)
    assert len(calls) < 120


def test_a_short_pulse_among_samples():
    samples = qutip.coefficient(np.array([0, np.pi / 2e-5, 0]), tlist=np.array([0, 3.3, 3.3 + 1e-5]), order=0)
    solver = qt.SESolver(qutip.QobjEvo([X, samples]))
    solver.start(GROUND, 0)
    assert [abs(solver.step(t)[1, 0]) for t in range(1, 6)] == pytest.approx([0, 0, 0, 1, 1], abs=1e-7)


def test_a_negative_rate_is_handed_on_after_a_few_calls():
    calls, D = [], qutip.lindblad_dissipator(qutip.destroy(2))

    def liouvillian(t):
        calls.append(t)
        return (0.2 + np.cos(t)) * D

    for L in (liouvillian, [D, lambda t: calls.append(t) or 0.2 + math.cos(t)]):
        calls.clear()
        with pytest.warns(qt.FallbackWarning, match="negative"):
            final = qt.mesolve(L, qutip.basis(2, 1), [0, 3]).final_state
        assert final[1, 1] == pytest.approx(np.exp(-0.6 - np.sin(3)), abs=1e-5)
        assert len(calls) < 500
