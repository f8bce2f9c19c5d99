"""The commands' warning of a cutoff that is too low."""

import json

import pytest
from click.testing import CliRunner

from lindkit.cli import main


def command(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)))
    assert result.exit_code == 0, result.output
    return result


def problem(folder, sites, H, jump, initial):
    path = folder / "problem.toml"
    path.write_text(
        f'[sites]\n{sites}\n[[hamiltonian]]\noperator = "{H}"\n[[jumps]]\noperator = "{jump}"\nrate = 0.1\n'
        f'[state]\ninitial = "{initial}"\n[time]\nstop = 3\npoints = 2\n'
    )
    return path


@pytest.mark.parametrize(
    "arguments", [["run"], ["steady"], ["run", "--sample", "--set", "drive=3", "--tol", 3e-3]]
)
def test_a_low_cutoff_is_named_with_what_to_raise(arguments):
    result = command(arguments[0], "kerr", "--set", "N=8", *arguments[1:])
    assert "the cutoff of c is too low" in result.stderr
    assert "Raise the parameter N from 8" in result.stderr
    assert "top level" in result.stdout


def test_json_stays_json():
    result = command("run", "kerr", "--set", "N=8", "--json")
    assert json.loads(result.stdout)["stats"]["top_level_populations"][0] > 0.01
    assert "too low" in result.stderr


@pytest.mark.parametrize("flags", [[], ["--steady"]])
def test_a_sweep_names_its_worst_point(flags):
    result = command("sweep", "kerr", "--set", "N=3", "--vary", "N=12,8,4", "--vary", "drive=2,0.1", *flags)
    assert result.stderr.count("too low") == 1
    assert "at N=8, drive=2" in result.stderr
    assert "at N=8, drive=2" in result.stdout


@pytest.mark.parametrize(("name", "has_oscillator"), [("kerr", True), ("cat", True), ("ising", False)])
def test_examples_are_quiet(name, has_oscillator):
    result = command("run", name)
    assert not result.stderr
    assert ("top level" in result.stdout) == has_oscillator


HOPPING = "create(s[0])*destroy(s[1]) + create(s[1])*destroy(s[0])"
CHAIN = "sum(transition(s, k, k + 1) + transition(s, k + 1, k) for k in range(5))"


@pytest.mark.parametrize(
    ("sites", "H", "jump", "initial"),
    [
        ("s = 2", "sx(s)", "destroy(s)", "ket(s=1)"),
        ("s = 4", "destroy(s) + create(s)", "destroy(s)", "ket(s=0)"),
        ("s = 9", "Jx(s)", "Jz(s)", "ket(s=8)"),
        ("s = 3", "transition(s, 0, 2) + transition(s, 2, 0)", "transition(s, 1, 2)", "ket(s=0)"),
        ("s = 6", CHAIN, "num(s)", "ket(s=3)"),
        ("s = 6", "num(s)", "destroy(s)", "ket(s=5)"),
        ("s = { levels = 5, count = 2 }", HOPPING, "destroy(s[0])", "ket(s=[2, 2])"),
    ],
    ids=["qubit", "transmon", "spin", "lambda", "chain", "only lowered", "conserved number"],
)
def test_models_with_all_their_levels_are_quiet(tmp_path, sites, H, jump, initial):
    assert not command("run", problem(tmp_path, sites, H, jump, initial)).stderr


@pytest.mark.parametrize(
    ("sites", "H", "jump", "initial"),
    [
        ("s = { levels = 5, count = 2 }", HOPPING, "destroy(s[0])", "ket(s=[3, 2])"),
        ("s = 8", "create(s)**2 + destroy(s)**2", "destroy(s)**2", "ket(s=0)"),
        ("s = 6", "num(s)", "dag(destroy(s))", "ket(s=2)"),
        ("s = 12", "2*pi/3*(num(s) + destroy(s) + create(s))", "0.1*destroy(s)", "ket(s=0)"),
    ],
    ids=["one quantum more", "parity", "heating", "there and back"],
)
def test_models_that_climb_beyond_their_levels_warn(tmp_path, sites, H, jump, initial):
    assert (
        "Raise the levels of sites.s from"
        in command("run", problem(tmp_path, sites, H, jump, initial)).stderr
    )
