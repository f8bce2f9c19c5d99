"""`lindkit steady` and `lindkit sweep --steady`, on a qubit whose answer is known."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import lindkit as lk
from lindkit.cli import main

QUBIT = """
[parameters]
rabi = 1.0
gamma = 1.0
w = 3.0
T = "2*pi/w"

[sites]
q = 2

[[hamiltonian]]
operator = "rabi/2*(destroy(q) + create(q))"

[[jumps]]
operator = "destroy(q)"
rate = "gamma"

[time]
stop = 1.0

[observables]
P = "num(q)"
s = "destroy(q)"
"""
# The same in the laboratory's frame, where the drive turns.
TURNING = QUBIT.replace(
    'operator = "rabi/2*(destroy(q) + create(q))"',
    """operator = "w*num(q)"
[[hamiltonian]]
operator = "rabi/2*destroy(q)"
coefficient = "exp(1j*w*t)"
[[hamiltonian]]
operator = "rabi/2*create(q)"
coefficient = "exp(-1j*w*t)"
""",
)


def excited(rabi, gamma=1.0):
    return rabi**2 / (gamma**2 + 2 * rabi**2)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("qubit.toml").write_text(QUBIT)
    Path("turning.toml").write_text(TURNING)


def lindkit(line, status=0):
    done = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


def test_steady_and_its_repetition():
    assert "0.44444444" in lindkit("steady qubit.toml --set rabi=2 --resolvent sylvester -o a.h5").stdout
    again = json.loads(lindkit("steady a.h5 --set gamma=2 --json").stdout)
    assert again["expect"]["P"] == pytest.approx([excited(2, 2)], abs=1e-8)
    assert again["stats"]["resolvent"] == "sylvester"
    lindkit("steady qubit.toml -o a.csv")
    assert Path("a.csv").read_text().splitlines()[0] == "P,Re(s),Im(s)"


def test_the_initial_state_decides_only_where_it_must():
    assert "not unique" in lindkit("steady qubit.toml --set gamma=0", 2).stderr
    Path("started.toml").write_text(QUBIT + '[state]\ninitial = "ket(q=0)"')
    found = json.loads(lindkit("steady started.toml --set gamma=0 --json").stdout)
    assert found["expect"]["P"] == pytest.approx([0.5], abs=1e-8)


def test_a_period_that_follows_the_swept_frequency():
    assert "period" in lindkit("steady turning.toml", 2).stderr
    assert "0.33333333" in lindkit(f"steady turning.toml --period {2 * np.pi / 3}").stdout
    lindkit("sweep turning.toml --steady --period T --vary w=1,4 --vary rabi=0.5,2 -o grid.h5")
    assert lk.load("grid.h5").expect["P"][..., 0] == pytest.approx(
        np.tile(excited(np.array([0.5, 2])), (2, 1))
    )


def test_a_sweep_resumes_only_as_a_steady_one():
    line = "sweep qubit.toml --steady --vary gamma=0,1 -o grid.csv --resume"
    assert "failed" in lindkit(line, 1).stdout
    header, row = Path("grid.csv").read_text().splitlines()
    assert header == "gamma,P,Re(s),Im(s)"
    assert float(row.split(",")[1]) == pytest.approx(1 / 3)
    lindkit(line, 1)
    assert "tol" in lindkit(line + " --tol 1e-3", 2).stderr


def test_plots_are_against_the_parameter():
    rabi, gamma = [2.0, 0.5, 1.0], [1.0, 3.0]
    lines = (
        lk.sweep("qubit.toml", {"rabi": rabi, "gamma": gamma}, steady=True).plot("lines.png").axes[0].lines
    )
    for line, each in zip(lines, gamma, strict=True):
        assert line.get_xydata() == pytest.approx(np.array([(x, excited(x, each)) for x in sorted(rabi)]))
    rabi, gamma = np.arange(8.0), np.arange(1.0, 8)
    (mesh,) = (
        lk.sweep("qubit.toml", {"gamma": gamma, "rabi": rabi}, steady=True)
        .plot("map.png")
        .axes[0]
        .collections
    )
    assert np.asarray(mesh.get_array()) == pytest.approx(excited(rabi, gamma[:, None]), abs=1e-8)
    lindkit("steady qubit.toml --plot one.png")
    assert Path("one.png").stat().st_size


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--steady --adjoint", "adjoint has no use"),
        ("--steady --steps 4", "steps has no use"),
        ("--steady --period t", "name of a real one"),
        ("--steady --resolvent qr", "one of auto, lu, sylvester"),
        ("--period 1", "no use without steady"),
    ],
)
def test_bad_flags(flags, message):
    assert message in lindkit(f"sweep qubit.toml --vary rabi=1,2 {flags}", 2).stderr
