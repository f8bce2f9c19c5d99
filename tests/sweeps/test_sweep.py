"""Sweeps in this process, and on a real scheduler and workers on loopback."""

import csv
import functools
import importlib
import os
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
from distributed import Client

import lindkit as lk
from lindkit.machine import workers
from lindkit.problems import load_problem
from processes import finish, start, wait_for
from reference import SX, SZ, ket

pytestmark = pytest.mark.xdist_group("cluster")
AMPLITUDES = range(1, 9)


def rabi(A):
    X = np.array([[0, 1], [1, 0]])
    model = lk.Model([(X / 2, lambda t: A * np.sin(np.pi * t))])
    return lk.forward(model, [1, 0], [0, 1], observables={"P": [0, 1]})


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """Its workers run in an empty folder, and cannot import the tests."""
    folder, dask = (
        tmp_path_factory.mktemp("elsewhere"),
        [sys.executable, "-m", "distributed.cli.dask_scheduler"],
    )
    loopback = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "s.json",
    ]
    commands = [
        [*dask, *loopback, "--port", "0"],
        [*dask[:2], "distributed.cli.dask_worker", *loopback, "--nworkers", "2", "--nthreads", "1"],
    ]
    processes = [subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) for command in commands]
    try:
        with Client(scheduler_file=folder / "s.json", set_as_default=False, timeout=120) as connection:
            connection.wait_for_workers(2, timeout=120)
            yield connection
    finally:
        for process in reversed(processes):
            process.terminate()
            process.wait()


def test_functions_reach_workers_and_come_back_in_order(client):
    serial, spread = lk.sweep(rabi, {"A": AMPLITUDES}), lk.sweep(rabi, {"A": AMPLITUDES}, client=client)
    assert serial.expect["P"][:, -1] == pytest.approx(np.sin(np.array(AMPLITUDES) / np.pi) ** 2, abs=1e-6)
    assert np.array_equal(spread.expect["P"], serial.expect["P"])


LAB = {
    "lab_shapes": """
import functools
import numpy as np

@functools.cache
def height():
    return 2.0

def drive(t, A=1.0):
    return A * height() * np.sin(t)

class Drive:
    def __call__(self, t):
        return drive(t)
""",
    "lab_runs": """
import lindkit as lk
import lab_shapes

def point(A, shape=lab_shapes.drive):
    model = lk.Model([([[0, 1], [1, 0]], lambda t: A * shape(t))])
    return lk.forward(model, [1, 0], [0, 1], observables={"P": [0, 1]})
""",
    "lab_lock": "import threading\nLOCK = threading.Lock()\ndef twice(x):\n    with LOCK:\n        return 2 * x\n",
}


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """The user's modules, in a folder that the scheduler's workers do not see."""
    for name, source in LAB.items():
        (tmp_path / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    yield [importlib.import_module(name) for name in LAB]
    for name in LAB:
        del sys.modules[name]


@pytest.mark.parametrize("place", ["helper", "partial", "lambda", "grid"])
def test_users_modules_travel_in_a_sweep(client, lab, place):
    shapes, runs, _ = lab
    function = {"partial": functools.partial(runs.point), "lambda": lambda A: runs.point(A)}.get(
        place, runs.point
    )
    vary = {"A": [1, 2]} | ({"shape": [shapes.drive]} if place == "grid" else {})
    found = lk.sweep(function, vary, client=client).expect["P"][..., -1].ravel()
    assert found == pytest.approx(np.sin(np.array([2, 4]) * (1 - np.cos(1))) ** 2, abs=1e-6)


def test_users_modules_travel_in_sampling_and_control(client, lab):
    shapes, _, _ = lab
    model = lk.Model([(SX, functools.partial(shapes.drive, A=0.5)), (SZ, shapes.Drive())], [0.3 * SZ])
    arguments = model, ket(2, 0), [0, 1], {"Z": SZ}
    serial, spread = (
        lk.sample(*arguments, rank=1, replicas=4, seed=1, client=each) for each in (None, client)
    )
    assert np.array_equal(serial.expect["Z"], spread.expect["Z"])
    problem = lk.ControlProblem(model, [lk.Control(SX)], lk.gate_targets([ket(2, 0), ket(2, 1)], SX), 1, 2)
    serial, spread = (
        lk.optimize(problem, [1, 2], iterations=1, stepper="kraus4", client=each) for each in (None, client)
    )
    assert spread.value == pytest.approx(serial.value, abs=1e-12)


@pytest.mark.long
def test_module_that_cannot_be_pickled_is_imported_by_local_workers(lab):
    with workers.mapping(lambda x: lab[2].twice(x), 1, None) as run:
        assert list(run([4])) == [(0, 8)]


@pytest.mark.parametrize(
    ("folder", "metadata", "is_installed"),
    [
        (".local/lib/python3.11/site-packages", None, True),
        ("target", "far-1.dist-info/RECORD", True),
        ("project", "far.egg-info/SOURCES.txt", False),
        ("project", None, False),
    ],
)
def test_libraries_outside_the_environment_stay_behind(
    client, tmp_path, monkeypatch, folder, metadata, is_installed
):
    (tmp_path / folder).mkdir(parents=True)
    (tmp_path / folder / "far.py").write_text("def twice(x):\n    return 2 * x\n")
    if metadata:
        (tmp_path / folder / metadata).parent.mkdir()
        (tmp_path / folder / metadata).write_text("far.py,,\n" if is_installed else "far.py\n")
    monkeypatch.syspath_prepend(tmp_path / folder)
    twice = importlib.import_module("far").twice
    try:
        with workers.mapping(twice, None, client) as run:
            if is_installed:  # these workers lack it, which shows that it was only named
                with pytest.raises(lk.SolverError, match="No module named 'far'"):
                    list(run([4]))
            else:
                assert list(run([4])) == [(0, 8)]
    finally:
        del sys.modules["far"]


@pytest.mark.filterwarnings("error:Sending large graph")
def test_large_work_stays_out_of_the_task_graph_and_is_cleared_away(client):
    large = np.ones(2_000_000)
    with workers.mapping(lambda k: k * large.sum(), None, client) as run:
        assert dict(run([1, 2])) == {0: 2e6, 1: 4e6}
    plugins = client.run(lambda dask_worker: list(dask_worker.plugins))
    assert not [name for names in plugins.values() for name in names if "lindkit" in name]


@pytest.mark.long
def test_work_outlives_every_worker(client):
    with workers.mapping(abs, None, client) as run:
        assert list(run([-1])) == [(0, 1)]
        client.restart_workers(list(client.nthreads()))
        assert list(run([-2])) == [(0, 2)]


def test_local_workers_listen_on_loopback_only_and_share_the_threads():
    def probe(item):
        from threadpoolctl import threadpool_info

        return max(pool["num_threads"] for pool in threadpool_info()), os.getpid()

    me = psutil.Process()
    before = {each.laddr for process in (me, *me.children(True)) for each in process.net_connections()}
    with workers.mapping(probe, 2, None) as run:
        found = [outcome for _, outcome in run(range(6))]
        sockets = [each for process in (me, *me.children(True)) for each in process.net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN" and each.laddr not in before} == {
        "127.0.0.1"
    }
    assert all(count <= max(os.cpu_count() // 2, 1) and pid != me.pid for count, pid in found)


def test_local_workers_leave_the_environment_alone(monkeypatch):
    for name in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "PYTHONHASHSEED"):
        monkeypatch.delenv(name, raising=False)
    before = dict(os.environ)
    with workers.mapping(abs, 1, None) as run:
        assert list(run([-1])) == [(0, 1)] and dict(os.environ) == before
    assert dict(os.environ) == before


@pytest.mark.filterwarnings("ignore:.*points failed")
def test_an_outcome_that_does_not_survive_pickling_fails_only_its_point(client):
    class TwoArguments(Exception):
        def __init__(self, what, why):
            super().__init__(f"{what} {why}")

    class Reworded(Exception):
        def __init__(self, what):
            super().__init__(f"bad {what}")

    def point(A):
        result = rabi(A)
        if A < 3:
            raise [TwoArguments("too", "small"), Reworded("A"), ValueError("held")][A]
        if A == 3:
            result.stats["rest"] = (n for n in range(A))
        return result

    serial, spread = lk.sweep(point, {"A": range(5)}), lk.sweep(point, {"A": range(5)}, client=client)
    assert "cannot be sent back" in spread.errors.pop(3)
    assert spread.errors == serial.errors and spread[4].expect["P"][1] == serial[4].expect["P"][1]


def test_killed_workers_point_is_run_again(client, tmp_path):
    def dies_once(A):
        if A == 3 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return rabi(A)

    result = lk.sweep(dies_once, {"A": AMPLITUDES}, client=client)
    assert (tmp_path / "died").exists() and not result.errors
    assert np.array_equal(result.expect["P"], lk.sweep(rabi, {"A": AMPLITUDES}).expect["P"])


PROBLEM = """
[parameters]
A = 1
gamma = 0
[sites]
q = 2
[[hamiltonian]]
operator = "A*sx(q)/2"
coefficient = { file = "pulse.csv" }
[[jumps]]
operator = "sx(q)"
rate = "gamma"
[state]
initial = "ket(q=0)"
[time]
stop = 2
points = 3
[observables]
P = "ket(q=1)"
"""


def test_command_with_data_files_and_a_failing_point(client, tmp_path):
    (tmp_path / "p.toml").write_text(PROBLEM)
    (tmp_path / "pulse.csv").write_text("t,u\n0,1\n1,0\n")
    command = ["sweep", "p.toml", "--vary", "A=2,pi/2", "--vary", "gamma=0,-1,0.1"]
    assert (
        "2 of 6 points failed"
        in finish(start(tmp_path, *command, "--scheduler", client.scheduler.address, "-o", "a.csv"), 1)[1]
    )
    finish(start(tmp_path, *command, "-o", "b.csv"), 1)
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()
    header, *rows = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    assert header == ["A", "gamma", "t", "P"]
    assert [row[:3] for row in rows[2::3]] == [
        [A, gamma, "2.0"] for A in ("2", "pi/2") for gamma in ("0", "0.1")
    ]
    assert float(rows[5][3]) == pytest.approx((1 - np.exp(-0.4) * np.cos(2)) / 2, abs=1e-6)


def test_control_targets_on_workers(client):
    drift = lk.Model([(SZ, lambda t: np.cos(t))], [(SZ, 0.05)])
    problem = lk.ControlProblem(drift, [lk.Control(SX)], lk.gate_targets([ket(2, 0), ket(2, 1)], SX), 1, 3)
    serial, spread = (
        problem.value_and_gradient([1, 2, 1]),
        problem.value_and_gradient([1, 2, 1], client=client),
    )
    assert serial[0] == spread[0] and np.array_equal(serial[1], spread[1])
    assert lk.optimize(problem, [1, 2, 1], iterations=2, client=client).value > serial[0]


@pytest.mark.parametrize("name", ["s.h5", "s.csv"])
def test_resume_skips_finished_points_and_retries_failed_ones(tmp_path, monkeypatch, name):
    calls, faults, forward = [], {2: ZeroDivisionError("oops"), 4: KeyboardInterrupt()}, lk.forward

    def unreliable(*arguments, **keywords):
        if calls[-1] in faults:
            raise faults[calls[-1]]
        return forward(*arguments, **keywords)

    def point(A):
        calls.append(A)
        return rabi(A)

    def run(values=(1, 2, 3, 4, 5)):
        calls.clear()
        # The faults come from outside the function, which must stay the same.
        monkeypatch.setattr(lk, "forward", unreliable)
        return lk.sweep(point, {"A": values}, output=tmp_path / name, resume=True)

    with pytest.raises(KeyboardInterrupt, match="of 2 points"):
        run()
    assert list(lk.load(tmp_path / f"{name}.checkpoint").errors) == [1, 3, 4]
    with pytest.raises(lk.InputError, match=r"different problem.*grid"):
        run([1, 2])
    del faults[4]
    with pytest.warns(RuntimeWarning, match="A=2: ZeroDivisionError: oops"):
        result = run()
    assert calls == [2, 4, 5] and result[1] is None and np.isnan(result.expect["P"][1]).all()
    faults.clear()
    assert np.array_equal(
        run().expect["P"][:, 1], [rabi(A).expect["P"][1] for A in range(1, 6)]
    ) and calls == [2]
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.long
def test_killed_sweep_resumes(tmp_path):
    values = np.linspace(0.01, 0.1, 30).tolist()
    command = [
        "sweep",
        "ising",
        "--set",
        "K=3",
        "--vary",
        f"gamma={','.join(map(str, values))}",
        "-o",
        "s.h5",
        "--resume",
    ]
    process = start(tmp_path, *command)
    wait_for((tmp_path / "s.h5.checkpoint/point-2.h5").exists, process)
    process.kill()
    finish(process, -signal.SIGKILL)
    seconds = lk.load(tmp_path / "s.h5.checkpoint")[0].stats["seconds"]
    finish(start(tmp_path, *command))
    resumed = lk.load(tmp_path / "s.h5")
    assert resumed[0].stats["seconds"] == seconds
    assert np.array_equal(
        resumed.expect["Jz0"], lk.sweep(load_problem("ising", {"K": 3}), {"gamma": values}).expect["Jz0"]
    )


def test_inaccuracy_names_its_point():
    with pytest.warns(lk.AccuracyWarning, match="at K=2: max_rank"):
        lk.sweep("ising", {"K": [2]}, max_rank=1)


def test_in_process_sweep_needs_no_dask():
    code = "import sys; sys.modules['distributed'] = sys.modules['dask'] = None; import lindkit as lk\n"
    code += "assert len(lk.sweep('ising', {'K': [1, 2]})) == 2; lk.sweep('ising', {'K': [1]}, workers=2)"
    assert (
        "InputError: workers need Dask"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        (("ising", {"gama": [1]}), {}, "did you mean 'gamma'"),
        (("ising", {"K": []}), {}, "at least one value"),
        (("ising", {"K": [2]}), {"stepper": "rk"}, "must be one of"),
        (("readout", {"N": [2]}), {"adjoint": True}, "state.terminal"),
        ((rabi, {"A": [1]}), {"tol": 1e-3}, "tol is for a problem file"),
        ((rabi, {"A": [1]}), {"workers": 0}, "workers"),
        ((rabi, {"A": range(10**12)}), {}, "1,000,000 points"),
    ],
)
def test_mistakes(arguments, keywords, message):
    with pytest.raises(lk.InputError, match=message):
        lk.sweep(*arguments, **keywords)
