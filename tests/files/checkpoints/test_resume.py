"""A stopped run goes on to the same numbers."""

import json
import random
import signal
import sys
import time

import numpy as np
import pytest

import lindkit as lk
from lindkit.problems import load_problem
from processes import finish, start, wait_for
from reference import LOWER, SX, SZ, ket

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and resource limits")


def assert_identical(a, b):
    assert a.error_estimate == b.error_estimate and np.array_equal(a.ranks, b.ranks)
    assert a.stats | {"seconds": 0} == b.stats | {"seconds": 0}
    assert all(np.array_equal(a.expect[name], b.expect[name]) for name in a.expect)
    for x, y in zip([a.final, *a.states], [b.final, *b.states], strict=True):
        assert np.array_equal(x.dense(), y.dense())


def interrupt(fraction):
    if fraction < 1:
        raise KeyboardInterrupt


@pytest.mark.parametrize("driver", [lk.forward, lk.adjoint])
@pytest.mark.parametrize(
    "settings",
    [
        {"tol": 1e-5},
        {"compress": "rsvd:block=2", "tol": 1e-3},
        {"stepper": "frem", "steps": 7},
        {"stepper": "liouville"},
        {"stepper": "lr-tangent"},
    ],
    ids=str,
)
@pytest.mark.parametrize("states", [False, True])
def test_stopped_after_every_step(tmp_path, driver, settings, states):
    p = load_problem("ising", {"K": 3, "D": 3})
    observables = p.observables | ({"purity": lambda t, state: state.purity()} if states else {})

    def run(**more):
        return driver(
            p.model, p.initial, p.times, observables=observables, store_states=states, **settings, **more
        )

    for stops in range(200):
        try:
            resumed = run(output=tmp_path / "r.h5", resume=True, progress=interrupt)
            break
        except KeyboardInterrupt as stop:
            assert "resume" in str(stop)
            part = lk.load(tmp_path / "r.h5.checkpoint")
            assert not part.complete and len(part.states) == states * len(part.times), stops
    assert stops >= 2 and [path.name for path in tmp_path.iterdir()] == ["r.h5"]
    assert_identical(resumed, run())
    assert_identical(resumed, run(output=tmp_path / "r.h5", resume=True, progress=pytest.fail))


def qubit(path, drive=np.sin, rate=0.1, level=0, stop=9.0, observable=SZ, **keywords):
    model = lk.Model([SZ, (SX, drive)], [(LOWER, rate)])
    return lk.forward(
        model, ket(2, level), np.linspace(0, stop, 10), observables={"z": observable}, output=path, **keywords
    )


@pytest.mark.parametrize(
    ("change", "part"),
    [
        ({"drive": lambda t: np.sin(t) + 1e-6 * (abs(t - 8) < 0.01)}, "hamiltonian"),
        ({"rate": 0.1 + 1e-11}, "jumps"),
        ({"level": 1}, "state"),
        ({"stop": 9.5}, "times"),
        ({"observable": SX}, "observables"),
        ({"tol": 1e-5}, "tol"),
        ({"expm": "krylov"}, "expm"),
    ],
)
def test_another_problems_checkpoint_is_refused_and_kept(tmp_path, change, part):
    with pytest.raises(KeyboardInterrupt):
        qubit(tmp_path / "r.h5", progress=interrupt)
    before = (tmp_path / "r.h5.checkpoint/checkpoint.h5").read_bytes()
    with pytest.raises(lk.InputError, match=f"different problem.*{part}"):
        qubit(tmp_path / "r.h5", resume=True, **change)
    assert (tmp_path / "r.h5.checkpoint/checkpoint.h5").read_bytes() == before


def test_a_pulse_that_no_even_time_falls_on_still_tells_two_problems_apart(tmp_path):
    def run(centre):
        model = lk.Model([(np.eye(2)[::-1], lambda t: 1e7 * np.exp(-(((t - centre) * 1e7) ** 2)))])
        return lk.forward(model, [1, 0], [0, 1], output=tmp_path / "r.h5", resume=True)

    assert run(0.3).final.populations() == pytest.approx(run(0.3).final.populations())
    with pytest.raises(lk.InputError, match=r"different problem.*short pulses"):
        run(0.31)


def test_forgetting_resume_does_not_lose_the_checkpoint(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        qubit(tmp_path / "r.h5", progress=interrupt)
    with pytest.warns(UserWarning, match="afresh"), pytest.raises(KeyboardInterrupt):
        qubit(tmp_path / "r.h5", progress=interrupt, level=1)
    assert lk.load(tmp_path / "r.h5.checkpoint.old").expect["z"][0] == 1


@posix
def test_two_runs_cannot_share_an_output(tmp_path):
    with pytest.raises(lk.InputError, match="another run"):
        qubit(tmp_path / "r.h5", progress=lambda fraction: qubit(tmp_path / "r.h5", resume=True))


def test_failure_keeps_what_was_computed(tmp_path):
    whole = qubit(None)
    with pytest.raises(lk.SolverError) as failure:
        qubit(None, max_steps=3)
    with pytest.raises(lk.SolverError, match="is saved in"):
        qubit(tmp_path / "r.h5", max_steps=3)
    for part in (failure.value.result, lk.load(tmp_path / "r.h5.checkpoint")):
        assert 1 < len(part.times) < 10 and np.array_equal(
            part.expect["z"], whole.expect["z"][: len(part.times)]
        )
    assert_identical(qubit(tmp_path / "r.h5", resume=True), whole)


LONG = [
    "run",
    "ising",
    "--set",
    "K=3",
    "--compress",
    "rsvd",
    "--stepper",
    "lrem",
    "--steps",
    250,
    "--store-states",
]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    finish(start(folder, *LONG, "-o", "r.h5"))
    return lk.load(folder / "r.h5")


def stamp(path):
    return path.stat().st_mtime_ns if path.exists() else None


@pytest.mark.long
@posix
def test_killed_at_random_moments_and_during_writes(tmp_path, unbroken):
    rng, index, steps = random.Random(0), tmp_path / "r.h5.checkpoint/checkpoint.h5", []
    for attempt in range(6):
        process, before = (
            start(tmp_path, *LONG, "-o", "r.h5", "--resume", "--checkpoint-every", 0),
            stamp(index),
        )
        for _ in range(8):
            wait_for(lambda: stamp(index) != before, process)  # noqa: B023
            before = stamp(index)
        if attempt % 2:
            wait_for(lambda: any(index.parent.glob(".*.tmp")), process)
        else:
            time.sleep(rng.uniform(0, 0.1))
        process.kill()
        finish(process, -signal.SIGKILL)
        steps.append(lk.load(index.parent).stats["steps"])
    assert (np.diff(steps) > 0).all()
    finish(start(tmp_path, *LONG, "-o", "r.h5", "--resume"))
    assert_identical(lk.load(tmp_path / "r.h5"), unbroken)
    assert [path.name for path in tmp_path.iterdir()] == ["r.h5"]


@posix
def test_signals_save_and_say_how_to_resume(tmp_path, unbroken):
    for number in (signal.SIGINT, signal.SIGTERM):
        index = tmp_path / "r.h5.checkpoint/checkpoint.h5"
        before = stamp(index)
        process = start(tmp_path, *LONG, "-o", "r.h5", "--resume")
        wait_for(lambda: stamp(index) != before, process)  # noqa: B023
        process.send_signal(number)
        assert "--resume" in finish(process, 128 + number)[1]
    finish(start(tmp_path, *LONG, "-o", "r.h5", "--resume"))
    assert_identical(lk.load(tmp_path / "r.h5"), unbroken)


@pytest.mark.long
@posix
@pytest.mark.parametrize("limit", [3_000, 100_000])
def test_full_disk_harms_no_earlier_result(tmp_path, unbroken, limit):
    import resource

    unbroken.save(tmp_path / "r.h5")
    full = start(
        tmp_path,
        *LONG,
        "-o",
        "r.h5",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert "failed: File too large" in finish(full, 1)[1]
    assert_identical(lk.load(tmp_path / "r.h5"), unbroken)
    again = start(tmp_path, *LONG, "-o", "r.h5", "--resume")
    if (tmp_path / "r.h5.checkpoint/checkpoint.h5").exists():
        finish(again)
    else:
        assert "written by `save`" in finish(again, 2)[1]
    assert_identical(lk.load(tmp_path / "r.h5"), unbroken)


@pytest.mark.long
@posix
def test_optimize_goes_on_from_its_best_pulse(tmp_path):
    command, folder = (
        ["optimize", "reset", "-o", "r.h5", "--resume", "--json", "--checkpoint-every", 0],
        tmp_path / "r.h5.checkpoint",
    )
    for number, status, iterations in ((signal.SIGKILL, -signal.SIGKILL, 2), (signal.SIGINT, 130, 5)):
        process = start(tmp_path, *command)
        wait_for(
            lambda n=iterations: (folder / "checkpoint.h5").exists() and len(lk.load(folder).history) > n,
            process,
        )
        process.send_signal(number)
        finish(process, status)
    stopped = lk.load(folder)
    assert np.array_equal(
        np.loadtxt(tmp_path / "r-pulse.csv", delimiter=",", skiprows=1)[:-1, 1], stopped.controls[0]
    )
    history = json.loads(finish(start(tmp_path, *command, "--iterations", len(stopped.history) + 1))[0])[
        "history"
    ]
    assert history[:-2] == stopped.history.tolist() and history[-1] > stopped.value
