import numpy as np
import pytest

import lindkit as lk

STATE = "[state]\ninitial = 'ket(q=0)'\nterminal = 'ket(q=1)'\n"
DRIVE = "[control]\nslices = 4\n[[control.hamiltonian]]\nname = 'x'\noperator = 'sx(q)'\n"
RATE = "[[control.rates]]\nname = 'reset'\noperator = 'destroy(q)'\n"
GATE = "[control.gate]\nbasis = ['ket(q=0)', 'ket(q=1)']\n"


def test_defaults(build):
    control = build(STATE + DRIVE + RATE + "bounds = [1, inf]", "q = 2").control
    assert (control.slices, control.penalty, control.iterations, control.gate) == (4, 0, None, None)
    assert np.array(control.targets).tolist() == [[[1, 0], [0, 1]]]
    (drive,), (rate,) = control.hamiltonian, control.rates
    assert (drive.name, drive.bounds, drive.initial.tolist()) == ("x", None, [0] * 4)
    assert (rate.bounds, rate.initial.tolist()) == ((1, np.inf), [1] * 4)
    assert rate.operator.toarray().tolist() == [[0, 1], [0, 0]]


@pytest.mark.parametrize("guess", ["'2*t'", "[3, 5, 7, 9]", "{ file = 'u.csv', column = 'x' }"])
def test_first_guess_is_taken_in_the_middle_of_each_slice(build, guess):
    text = f"{STATE}{DRIVE}initial = {guess}\n[time]\nstart = 1\nstop = 5"
    control = build(text, files={"u.csv": b"t,x\n1,3\n2,5\n3,7\n4,9"}).control
    assert (control.start, control.duration) == (1, 4)
    assert control.hamiltonian[0].initial.tolist() == [3, 5, 7, 9]


def test_targets(build):
    control = build(DRIVE + "[[control.targets]]\ninitial = 'ket(q=1)'\nterminal = 'sz(q)'", "q = 2").control
    ((initial, terminal),) = control.targets
    assert (initial.tolist(), terminal.diagonal().tolist()) == ([0, 1], [1, -1])


def test_gate(build):
    control = build(DRIVE + GATE + "unitary = [[0, '-1j'], ['1j', 0]]", "q = 2").control
    assert control.targets == []
    assert np.array(control.gate.basis).tolist() == [[1, 0], [0, 1]]
    assert control.gate.unitary.tolist() == [[0, -1j], [1j, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DRIVE, r"control needs \[\[control.targets"),
        (STATE + "[control]\nslices = 4", "at least one"),
        (STATE + DRIVE + "bounds = [1, -1]", r"needed \[lowest, highest\]"),
        (STATE + DRIVE + "bounds = [0, 0.5]\ninitial = 't'", "from 0 to 0.5; got 0.625 at t = 0.625"),
        (STATE + DRIVE + "initial = '1j'", "needed real values"),
        (STATE + DRIVE + RATE + "bounds = [-1, 1]", "must not be negative"),
        (STATE + DRIVE + RATE.replace("reset", "x"), "already in use"),
        (STATE + DRIVE.replace("sx", "destroy"), "must be Hermitian"),
        (DRIVE + GATE + "unitary = [[1, 1], [1, -1]]", "must be unitary"),
        (DRIVE + GATE + "unitary = [[1]]", "2 rows of 2"),
        (DRIVE + GATE.replace("q=1", "q=0") + "unitary = [[1, 0], [0, 1]]", "orthonormal"),
    ],
)
def test_mistakes(build, text, message):
    with pytest.raises(lk.InputError, match=message):
        build(text)
