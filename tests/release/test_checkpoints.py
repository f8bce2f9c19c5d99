"""Checkpoints that a release wrote are resumed, and end within `tol` of an independent solution."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import lindkit as lk
from reference import LOWER, SX, SZ, Plain, ket, operator_norm, projector, trace_norm
from release import stopped_work as work
from release.stopped_work import TOL

FIRST, *LATER = sorted(record.parent.name for record in Path(__file__).parent.glob("*/surface.json"))


@pytest.fixture(autouse=True)
def in_a_copy_of_the_releases_files(release, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / release, tmp_path / "copy"))


of_every_release = pytest.mark.parametrize("release", [FIRST, *LATER])
of_later_releases = pytest.mark.parametrize("release", LATER)


@of_every_release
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


@of_every_release
def test_sweep():
    begun = lk.load("sweep.h5.checkpoint")
    assert list(begun.errors) == [1, 2]
    seconds, swept = begun[0].stats["seconds"], work.sweep(resume=True)
    assert swept[0].stats["seconds"] == seconds
    assert np.abs(swept.expect["P"] - [populations(gamma) for gamma in work.RATES]).max() <= TOL


@pytest.mark.parametrize("release", [FIRST])
def test_sweep_of_a_function_is_refused_and_still_opens():
    with pytest.raises(lk.InputError, match="recorded too little"):
        work.function_sweep(resume=True)
    begun = lk.load("function-sweep.h5.checkpoint")
    assert list(begun.errors) == [1, 2]
    assert np.abs(begun[0].expect["P"] - populations(work.RATES[0])).max() <= TOL


@of_every_release
def test_optimisation():
    begun, best = lk.load("optimize.h5.checkpoint"), work.optimize(resume=True)
    assert len(begun.history) > 1 and np.array_equal(best.history[: len(begun.history)], begun.history)
    assert best.converged and best.value > begun.value + TOL

    rho = projector(ket(2, 0))
    for u, length in zip(best.controls[0], np.diff(best.times), strict=True):
        rho = Plain([(SZ, 0.5), (SX, u)], [([(LOWER, 1.0)], work.DECAY)]).exponential(rho, length)
    assert abs(best.value - rho[1, 1].real) <= TOL


@of_later_releases
def test_sweep_of_a_function_opens():
    begun = lk.load("function-sweep.h5.checkpoint")
    assert list(begun.errors) == [1, 2]
    assert np.abs(begun[0].expect["P"] - populations(work.RATES[0])).max() <= TOL


def vacuum():
    return [rho[0, 0].real for rho in work.CAVITY.solve(ket(work.LEVELS, 1), work.TIMES)]


@of_later_releases
def test_sampling():
    begun, result = lk.load("sample.h5.checkpoint"), work.sample(resume=True)
    assert not begun.complete and result.complete
    assert np.abs(result.expect["vacuum"] - vacuum()).max() <= work.SAMPLING_TOL


@of_later_releases
def test_finished_results_open():
    run, steady, sampled, swept, best = (
        lk.load(f"finished-{name}.h5") for name in ("run", "steady", "sample", "sweep", "optimize")
    )
    assert np.abs(run.expect["vacuum"] - vacuum()).max() <= TOL
    assert [state.populations()[0] for state in run.states] == pytest.approx(vacuum(), abs=TOL)
    assert steady.direction == "steady" and steady.expect["P"][0] == pytest.approx(4 / 9)
    assert np.abs(sampled.expect["vacuum"] - vacuum()).max() <= work.SAMPLING_TOL
    assert sampled.standard_error["vacuum"].shape == work.TIMES.shape
    assert np.abs(swept.expect["P"] - [populations(gamma) for gamma in work.RATES]).max() <= TOL
    assert best.converged and best.controls.shape == (1, work.SLICES)
