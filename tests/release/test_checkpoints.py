"""Checkpoints that a release wrote are resumed, and end within `tol` of an independent solution."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import lindkit as lk
from reference import LOWER, SX, SZ, Plain, ket, operator_norm, projector, trace_norm
from release import stopped_work as work
from release.stopped_work import TOL


@pytest.fixture(autouse=True, params=["0.1.0"])
def in_a_copy_of_the_releases_files(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / request.param, tmp_path / "copy"))


@pytest.mark.parametrize("name", work.RUNS)
def test_run(name):
    begun, backward = lk.load(f"{name}.h5.checkpoint"), name == "adjoint"
    assert 1 < len(begun.times) < len(work.TIMES)
    assert isinstance(begun.final, lk.DenseState) == (name == "dense")

    result = work.run(name, resume=True)
    kept = np.isin(work.TIMES, begun.times)
    assert result.complete and np.array_equal(result.expect["n"][kept], begun.expect["n"])

    exact = np.array(work.CAVITY.solve(work.RUNS[name][1], work.TIMES, adjoint=backward))
    norm, dual_norm = (operator_norm, trace_norm) if backward else (trace_norm, operator_norm)
    assert norm(result.final.dense() - exact[0 if backward else -1]) <= TOL
    for label, operator in {"n": work.NUMBER, "a": work.A, "vacuum": projector(ket(work.LEVELS, 0))}.items():
        error = np.abs(result.expect[label] - np.einsum("ij,tji->t", operator, exact))
        assert error.max() <= TOL * dual_norm(operator)
    # Tr ρ² changes by 2 Tr(ρ δρ).
    error = np.abs(result.expect["purity"] - np.einsum("tij,tji->t", exact, exact))
    assert error.max() <= 2 * TOL * max(map(dual_norm, exact))
    if name == "dense":
        assert all(norm(state.dense() - rho) <= TOL for state, rho in zip(result.states, exact, strict=True))


def populations(gamma):
    return [rho[1, 1].real for rho in work.dephased(gamma).solve(ket(2, 0), [0, 1, 2])]


def test_sweep():
    begun = lk.load("sweep.h5.checkpoint")
    assert list(begun.errors) == [1, 2]
    seconds, swept = begun[0].stats["seconds"], work.sweep(resume=True)
    assert swept[0].stats["seconds"] == seconds
    assert np.abs(swept.expect["P"] - [populations(gamma) for gamma in work.RATES]).max() <= TOL


def test_sweep_of_a_function_is_refused_and_still_opens():
    with pytest.raises(lk.InputError, match="recorded too little"):
        work.function_sweep(resume=True)
    begun = lk.load("function-sweep.h5.checkpoint")
    assert list(begun.errors) == [1, 2]
    assert np.abs(begun[0].expect["P"] - populations(work.RATES[0])).max() <= TOL


def test_optimisation():
    begun, best = lk.load("optimize.h5.checkpoint"), work.optimize(resume=True)
    assert len(begun.history) > 1 and np.array_equal(best.history[: len(begun.history)], begun.history)
    assert best.converged and best.value > begun.value + TOL

    rho = projector(ket(2, 0))
    for u, length in zip(best.controls[0], np.diff(best.times), strict=True):
        rho = Plain([(SZ, 0.5), (SX, u)], [([(LOWER, 1.0)], work.DECAY)]).exponential(rho, length)
    assert abs(best.value - rho[1, 1].real) <= TOL
