"""The commands, as a user types them."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import qutip
from click.testing import CliRunner

import lindkit as lk
from lindkit.cli import main
from lindkit.problems import example_names
from reference import operator_norm, trace_norm


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def lindkit(line, status=0):
    done = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


def test_default_problem_with_named_components():
    assert (
        "lr-kraus4 with krylov and rsvd"
        in lindkit("run --set K=3 --expm krylov:size=12 --compress rsvd").stdout
    )


@pytest.mark.parametrize("adjoint", [False, True])
def test_ising_agrees_with_qutip(adjoint):
    Path("ising.toml").write_text(lindkit("examples ising").stdout, encoding="utf-8")
    lindkit(f"run ising.toml --set K=3 --steps 64 --tol 1e-6 -o r.h5 {'--adjoint' * adjoint}")
    Z, X = ([qutip.expand_operator(qutip.jmat(1.5, axis), [4] * 3, k) for k in range(3)] for axis in "zx")
    sign, levels = (-1, (1, 2)) if adjoint else (1, (0, 3))
    # Under dephasing the adjoint is the same equation with −H(T − t), and sin 2π(1 − t) = −sin 2πt.
    H = [
        sign * sum(1.5 * z + z * z for z in Z),
        [X[0] * X[1] + X[0] * X[2] + X[1] * X[2], lambda t: np.sin(2 * np.pi * t)],
    ]
    psi = sum(qutip.basis([4] * 3, [level] * 3) for level in levels).unit()
    exact = qutip.mesolve(
        H, psi, [0, 1], [0.05**0.5 * z for z in Z], options={"atol": 1e-12, "rtol": 1e-10}
    ).final_state
    assert (operator_norm if adjoint else trace_norm)(lk.load("r.h5").final.dense() - exact.full()) <= 1e-6


def test_result_repeats_itself_and_every_form_agrees():
    facts = json.loads(
        lindkit("run ising --set K=2 --adjoint --compress rsvd --seed 3 -o r.h5 --json").stdout
    )
    lindkit("run r.h5 -o r.csv --plot r.png")
    table = np.genfromtxt("r.csv", delimiter=",", names=True)
    assert table.dtype.names == ("t", "Jz0", "Jz0_squared") and facts["dimension"] == 16
    assert table["Jz0"].tolist() == facts["expect"]["Jz0"] == lk.load("r.h5").expect["Jz0"].tolist()
    lindkit("plot r.h5 -o again.png")
    assert Path("again.png").read_bytes() == Path("r.png").read_bytes()


@pytest.mark.parametrize("name", ["cat", "chain", "ising", "kerr", "readout"])
def test_examples_run(name):
    assert json.loads(lindkit(f"run {name} --json").stdout)["final"]["trace"] == pytest.approx(1, abs=1e-12)


def test_examples_are_listed():
    assert [line.split()[0] for line in lindkit("examples").stdout.splitlines()] == example_names()


def test_pulse_table_replays_in_run():
    best = json.loads(lindkit("optimize reset --iterations 3 --json --plot r.png").stdout)
    drift = lindkit("examples reset").stdout.partition("[control]")[0]
    replay = '[[jumps]]\noperator = "destroy(r)"\nrate = { file = "reset-pulse.csv" }\n[observables]\nP = "ket(q=0)"'
    Path("replay.toml").write_text(drift + replay, encoding="utf-8")
    assert json.loads(lindkit("run replay.toml --json").stdout)["expect"]["P"][-1] == pytest.approx(
        best["expectation"], abs=1e-6
    )
    assert "data files" in lindkit("run replay.toml -o reset-pulse.csv", 2).stderr
    assert "wrote reset-pulse-2.csv" in lindkit("optimize reset --iterations 1").stdout


def test_sweep_summary_and_picture():
    lines = lindkit(
        "sweep ising --vary K=1,2 --vary 'gamma=0.1,max(0.2, 0.1)' -o s.h5 --plot s.png"
    ).stdout.splitlines()
    assert [line.split()[:2] for line in lines[1:4]] == [["K", "gamma"], ["1", "0.1"], ["1", "max(0.2,"]]
    assert lk.load("s.h5").expect["Jz0"].shape == (2, 2, 21) and Path("s.png").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run isng", "did you mean 'ising'"),
        ("run --set k=3", "'k'"),
        ("run --set K", "NAME=VALUE"),
        ("run --set K=60", "dimension"),
        ("run --set gamma=9**9**9", "gamma"),
        ("run --tol 0", "tol must be"),
        ("run --expm pade", "chebyshev, dense"),
        ("run --expm krylov:sise=3", "its options: size"),
        ("run --stepper frem --compress svd", "no use"),
        ("run readout --adjoint", "state.terminal"),
        ("run --resume", "needs the output"),
        ("run -o nowhere/r.h5", "no folder"),
        ("run --plot r.doc", ".png"),
        ("run --store-states", "needs -o"),
        ("optimize ising", "no [control]"),
        ("sweep ising --vary K=2,,3", "empty value"),
        ("sweep ising --vary K=2 --workers 2 --scheduler x", "got both"),
        ("plot r.h5 -o r.png", "no file"),
        ("examples cats", "did you mean 'cat'"),
    ],
)
def test_mistake_gets_one_message(line, message):
    done = lindkit(line, 2)
    assert message in done.stderr and len(done.stderr.splitlines()) == 1 and not done.stdout
    assert not list(Path().iterdir())


def test_solver_failure_has_status_one():
    assert "max_steps" in lindkit("run --set K=2 --max-steps 1", 1).stderr


def test_text_from_a_file_is_not_markup():
    Path("\x1b[2J.toml").write_text(
        lindkit("examples ising").stdout.replace("Jz0 =", '"[bold]x[/]" ='), encoding="utf-8"
    )
    shown = lindkit("run '\x1b[2J.toml' --set K=1").stdout
    assert "[bold]x[/]" in shown and r"\x1b[2J.toml" in shown


def test_help_loads_nothing_heavy():
    code = (
        "import sys, lindkit.cli; print({'numpy', 'rich', 'pydantic', 'h5py', 'pluggy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
