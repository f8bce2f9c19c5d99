"""One time over another, measured together. Lower is better, as everywhere in asv."""

import itertools
import math
import statistics
import subprocess
import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

import lindkit as lk

from .timing import ratio, timed
from .workloads import steering, workload


class _Beaten(Exception):
    pass


def track_auto_over_best_named(case: str) -> float:
    """A named stepper is stopped once it has taken half as long again as `auto`."""
    name, tol = case.split("@")
    problem = workload(name)

    def seconds(stepper: str, limit: float = math.inf) -> float:
        def watch(fraction: float) -> None:
            if time.perf_counter() - began > limit:
                raise _Beaten

        began = time.perf_counter()
        try:
            problem.solve(stepper=stepper, tol=float(tol), progress=watch)
        except (_Beaten, lk.InputError):
            return math.inf
        return time.perf_counter() - began

    for stepper, tiny in itertools.product(_RIVALS, ("ising-6x2", "memory-16")):  # which loads their kernels
        workload(tiny).solve(stepper=stepper, tol=1e-2)
    limit = 1.5 * seconds("auto")
    # Explicit entries of ρ take too long to build at the large sizes.
    named = [each for each in _RIVALS if each != "blocks" or len(problem.initial) <= 256]
    finalists = [each for each in named if seconds(each, limit) < math.inf]
    times: dict[str, list[float]] = {stepper: [] for stepper in ("auto", *finalists)}
    for _, stepper in itertools.product(range(3 if limit > 1 else 9), times):
        times[stepper].append(seconds(stepper))
    auto, *others = map(statistics.median, times.values())
    return auto / min(others, default=limit)


_RIVALS = ("lr-kraus4", "lr-tangent", "liouville", "blocks")
_LARGE = ("ising-32x2", "ising-4x5", "chain-10", "readout-128")
_OTHERS = (
    "lattice-8",
    "lab-frame-20",
    "memory-64",
    "laser-60",
    "dephased-8",
    "xxz-8",
    "kerr-50",
    "damped-6",
    "ising-4x4",
)
track_auto_over_best_named.params = [  # type: ignore[attr-defined]
    *(f"{name}@1e-3" for name in (*_LARGE, "cat-64", "ising-6x2")),
    *(f"{name}@1e-6" for name in (*_LARGE, *_OTHERS)),
]
track_auto_over_best_named.param_names = ("case",)  # type: ignore[attr-defined]
track_auto_over_best_named.timeout = 300  # type: ignore[attr-defined]


def track_2000_over_20_of_stiff_decay() -> float:
    short, long = workload("memory-64"), workload("memory-64")
    long.times = 100 * short.times
    return ratio(long.solve, short.solve)


def track_gradient_over_forward_run(slices: int, controls: int) -> float:
    problem, u = steering(64, slices, controls).problem()
    return ratio(lambda: problem.value_and_gradient(u, tol=1e-4), lambda: problem.value(u, tol=1e-4))


track_gradient_over_forward_run.params = ([10, 40, 160], [1, 4])  # type: ignore[attr-defined]
track_gradient_over_forward_run.param_names = ("slices", "controls")  # type: ignore[attr-defined]


def track_tuned_over_plain_lrem() -> float:
    problem = workload("ising-4x4")

    def lrem(expm: str, compress: str) -> None:
        problem.solve(stepper="lrem", steps=128, tol=1e-3, expm=expm, compress=compress)

    return ratio(lambda: lrem("chebyshev", "gram"), lambda: lrem("expm_multiply", "svd"))


def track_1000_over_10_outputs() -> float:
    problem = workload("ising-4x4")

    def solve(count: int) -> None:
        times, observables = np.linspace(0, 1, count), {"z": problem.jumps[0][0]}
        lk.forward(problem.model(), problem.initial, times, observables=observables, tol=1e-3)

    return ratio(lambda: solve(1000), lambda: solve(10))


def track_two_threads_over_one() -> float:
    problem = workload("chain-13")

    def solve(threads: int) -> None:
        with threadpool_limits(threads):
            problem.solve(tol=1e-3)

    return ratio(lambda: solve(2), lambda: solve(1))


def track_two_workers_over_one() -> float:
    """Eight points of over a second each, on running workers of one thread."""
    from distributed import Client

    problem = workload("chain-13")
    model, psi, times = problem.model(), problem.initial, problem.times

    def point(index: int) -> lk.Result:
        return lk.forward(model, psi, times, tol=1e-3)

    def seconds(workers: int) -> float:
        with Client(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as client:
            lk.sweep(point, {"index": range(workers)}, client=client)
            return timed(lambda: lk.sweep(point, {"index": range(8)}, client=client))[0]

    return seconds(2) / seconds(1)


def track_help_over_numpy_import() -> float:
    def python(*arguments: str) -> None:
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)

    return ratio(lambda: python("-m", "lindkit", "--help"), lambda: python("-c", "import numpy"))
