"""Input, memory, workers and files."""

import csv
import json
import os
import shlex
import signal
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from click.testing import CliRunner

import lindkit as lk
from lindkit.cli import main
from mixed import LOWER, X, Z, on_sites, solved

CASE, EXACT = solved("decay")
NOISY = {"tol": 0.04, "rank": 4}


def same(a, b):
    return np.array_equal(a.expect["o"], b.expect["o"]) and np.array_equal(
        a.standard_error["o"], b.standard_error["o"]
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"observables": None}, "needs observables"),
        ({"observables": {"p": lambda t, state: state.purity()}}, "linear in the state"),
        ({"compress": "gram"}, "unbiased compressor"),
        ({"stepper": "liouville"}, "low-rank stepper"),
        ({"steps": 10}, "max_step"),
        ({"store_states": True}, "random"),
        ({"replicas": 1}, "at least 2"),
        ({"rank": 8, "max_rank": 4}, "above max_rank"),
        ({"tol": float("nan")}, "positive"),
        ({"time_limit": 0}, "positive"),
        ({"replica": 5}, "did you mean 'replicas'"),
        ({"resume": True}, "output"),
        ({"workers": 0}, "workers"),
        ({"memory_limit": 100}, "memory"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(lk.InputError, match=message):
        lk.sample(lk.Model(X, [LOWER]), [1, 0], [0, 1], **{"observables": {"z": Z}, **settings})


def test_hopeless_work_is_refused():
    with pytest.raises(lk.SolverError, match="max_steps"):
        lk.sample(lk.Model(1e12 * X, [LOWER]), [1, 0], [0, 1], {"z": Z})
    with pytest.raises(lk.SolverError, match="replicas of rank 2") as caught:
        CASE.sample(tol=1e-5, rank=2)
    assert not caught.value.result.complete and caught.value.result.stats["replicas"] == 4


def test_no_time_passes_and_no_jumps():
    assert lk.sample(lk.Model(X, [LOWER]), [2, 0], [1], {"z": Z}).expect["z"] == pytest.approx([4])
    closed = lk.sample(lk.Model(X), [1, 0], [0, 1], {"z": Z, "zero": 0 * Z})
    assert closed.expect["z"][-1] == pytest.approx(np.cos(2), abs=1e-3) and not closed.expect["zero"].any()


def test_memory_limit_sets_the_rank_even_for_an_input_of_full_rank():
    count, limit = 11, 8e6
    jumps = [(sp.kron(sp.kron(sp.eye(2**k), LOWER), sp.eye(2 ** (count - k - 1))), 1.0) for k in range(count)]
    z = sp.kron(Z, sp.eye(2 ** (count - 1)))
    arguments = lk.Model(None, jumps), sp.eye(2**count) / 2**count, [0, 0.1], {"z": z}
    lk.sample(*arguments, replicas=2, rank=8)  # compiles the model
    tracemalloc.start()
    result = lk.sample(*arguments, replicas=8, memory_limit=limit)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < limit and result.final.rank == result.stats["rank"] == 8
    assert abs(result.expect["z"][-1] - (1 - np.exp(-0.1))) <= result.error_estimate < 0.02


def test_seed_decides_the_numbers():
    first, again, other = (CASE.sample(replicas=2, rank=4, seed=seed) for seed in (1, 1, 2))
    assert same(first, again) and not same(first, other)
    assert same(first, CASE.sample(**first.settings))


@pytest.mark.long
@pytest.mark.xdist_group("cluster")
def test_workers_give_the_same_numbers_though_one_is_killed(tmp_path):
    parent = os.getpid()

    def field(t):
        if os.getpid() != parent and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return np.cos(t)

    model = lk.Model([(sum(on_sites(X, 3)), field)], [(L, 0.4) for L in on_sites(LOWER, 3)])
    arguments = model, np.eye(8)[7], [0, 1], {"o": on_sites(Z, 3)[0]}
    spread = lk.sample(*arguments, workers=2, **NOISY)
    assert (tmp_path / "died").exists() and same(spread, lk.sample(*arguments, **NOISY))


@pytest.mark.parametrize("stop", [1, 8])
def test_stopped_work_resumes_to_the_same_numbers(tmp_path, stop):
    path, calls = tmp_path / "s.h5", []

    def interrupt(fraction):
        calls.append(fraction)
        if len(calls) == stop:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt, match=f"of {stop} replicas"):
        CASE.sample(output=path, progress=interrupt, **NOISY)
    unfinished = lk.load(tmp_path / "s.h5.checkpoint")
    assert not unfinished.complete and len(unfinished.times) == (3 if stop > 1 else 0)
    unfinished.plot(tmp_path / "unfinished.png")
    resumed, unbroken = (
        CASE.sample(output=path, resume=True, progress=interrupt, **NOISY),
        CASE.sample(**NOISY),
    )
    assert same(resumed, unbroken) and same(lk.load(path), unbroken)
    assert len(calls) == unbroken.stats["replicas"] + unbroken.stats["coarse_replicas"] + 1


def test_tighter_tol_adds_to_a_finished_file(tmp_path):
    path, calls = tmp_path / "s.h5", []
    loose = CASE.sample(output=path, **NOISY)
    assert same(loose, CASE.sample(output=path, resume=True, **NOISY))
    tight = CASE.sample(output=path, resume=True, tol=0.02, rank=4, progress=calls.append)
    counts = [result.stats["replicas"] + result.stats["coarse_replicas"] for result in (loose, tight)]
    assert 0 < len(calls) - 1 == counts[1] - counts[0]
    assert np.abs(tight.expect["o"] - EXACT).max() <= 0.02


def test_other_work_is_not_resumed(tmp_path):
    path, model = tmp_path / "s.h5", CASE.plain.model()
    saved = CASE.sample(output=path, replicas=2, rank=4)
    with pytest.raises(lk.InputError, match="seed"):
        CASE.sample(output=path, resume=True, seed=1)
    with pytest.raises(lk.InputError, match="sampling"):
        lk.forward(model, CASE.state, CASE.times, output=path, resume=True)
    assert same(saved, lk.load(path))
    lk.forward(model, CASE.state, CASE.times, observables={"o": CASE.observable}, output=path)
    with pytest.raises(lk.InputError, match="different problem"):
        CASE.sample(output=path, resume=True)


def test_table_and_band(tmp_path):
    result = CASE.sample(replicas=3, rank=4)
    result.save(tmp_path / "s.csv")
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    assert [float(row["standard_error(o)"]) for row in rows] == result.standard_error["o"].tolist()
    (band,) = result.plot(tmp_path / "s.png").axes[0].collections
    assert (
        band.get_paths()[0].vertices[:, 1].max()
        == (result.expect["o"] + 2 * result.standard_error["o"]).max()
    )


def test_command_line(tmp_path, monkeypatch):
    def lindkit(line, status=0):
        done = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done

    monkeypatch.chdir(tmp_path)
    assert "3 of 51 steps" in lindkit("run transport --set N=4 --sample --rank 6 --replicas 3 -o s.h5").stdout
    again, plain = (
        json.loads(lindkit(f"run {it} --json").stdout) for it in ("s.h5", "transport --set N=4 --tol 1e-6")
    )
    assert again["standard_error"]["first"] == lk.load("s.h5").standard_error["first"].tolist()
    assert (
        np.abs(np.subtract(again["expect"]["first"], plain["expect"]["first"])).max()
        < again["error_estimate"]
    )
    assert "without --sample" in lindkit("run transport --workers 2", 2).output
    assert "takes no steps" in lindkit("run transport --sample --steps 5", 2).output
