"""`sample` beside QuTiP's `mcsolve`, and at sizes where nothing else fits.

Usage: python -m benchmarks.sampling [CASE ...]

The rows of the cases that are not named stay as they are.
"""

import multiprocessing
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

import lindkit as lk
from benchmarks import report
from benchmarks.processes import in_new_process, peak_bytes
from benchmarks.report import rounded
from benchmarks.suite import free_chain
from benchmarks.suite.workloads import Workload, chain, on_site

CORES = 2
PAGE = "sampling.md"
# The fastest of QuTiP's integrators here, at tolerances whose own error is still below that of the mean.
_MCSOLVE = {"method": "tsit5", "atol": 1e-6, "rtol": 1e-4}
_POLLING = 0.2  # seconds between two looks at the workers' memory
_TWO_SIDED_95 = 1.96


class Case(NamedTuple):
    sites: int
    tol: float
    workers: int | None = CORES  # None for threads, which hold one replica at a time
    trajectories: int = 0  # of `mcsolve` on each core, with `improved_sampling` and without
    is_free: bool = True

    def workload(self) -> Workload:
        if self.is_free:
            return free_chain.free_chain(self.sites)
        problem = chain(self.sites)
        problem.observables = {"z": on_site(np.diag([1.0, -1.0]), 0, problem.dims)}
        return problem


CASES = {
    "free-11": Case(11, 1e-3, trajectories=100),
    "free-14": Case(14, 3e-3, trajectories=30),
    "free-18": Case(18, 1e-2),
    "chain-20": Case(20, 1e-3, workers=None, is_free=False),
}


class Sampled(NamedTuple):
    seconds: float
    peak: float  # bytes, of all processes
    values: np.ndarray
    standard_error: np.ndarray
    stats: dict[str, Any]


def _memory_of_all_processes() -> float:
    total = 0.0
    for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
        with suppress(psutil.Error):
            total += process.memory_info().rss
    return total


def _sampled(case: Case) -> Sampled:
    small = case._replace(sites=5).workload()
    lk.sample(small.model(), small.initial, small.times, small.observables, replicas=2)  # loads the kernels
    problem, sizes, ended = case.workload(), [0.0], threading.Event()

    def watch() -> None:
        while not ended.wait(_POLLING):
            sizes.append(_memory_of_all_processes())

    threading.Thread(target=watch, daemon=True).start()
    began = time.perf_counter()
    arguments = problem.model(), problem.initial, problem.times, problem.observables
    del problem  # the model has its own copy of the operators
    result = lk.sample(*arguments, tol=case.tol, workers=case.workers)
    seconds = time.perf_counter() - began
    ended.set()
    peak = max(*sizes, peak_bytes())
    return Sampled(seconds, peak, result.expect["z"], result.standard_error["z"], result.stats)


def _trajectories(case: Case, improved: bool, seed: int) -> tuple[float, np.ndarray]:
    """The seconds for each, and their values, scaled so that their variance is that of one in QuTiP's mean."""
    import qutip

    def converted(matrix: Any) -> Any:
        return qutip.Qobj(matrix).to("csr")

    problem = case.workload()
    options = {**_MCSOLVE, "improved_sampling": improved, "keep_runs_results": True, "progress_bar": False}
    jumps = [converted(rate**0.5 * L) for L, rate in problem.jumps]
    solver = qutip.MCSolver(converted(problem.static), jumps, options=options)
    start, watched = qutip.Qobj(problem.initial), [converted(problem.observables["z"])]
    with threadpool_limits(1):
        began = time.perf_counter()
        result = solver.run(start, problem.times, case.trajectories, e_ops=watched, seeds=seed)
        seconds = time.perf_counter() - began
    # The one without jumps is exact, is not among the runs, and would be paid for only once.
    return seconds / (case.trajectories + improved), sum(result.runs_weights) * np.real(result.runs_expect[0])


def _seconds_times_variance(case: Case, improved: bool) -> np.ndarray:
    """Of `mcsolve`'s mean at each time, with every core busy. It does not depend on the count."""
    with ProcessPoolExecutor(CORES, multiprocessing.get_context("spawn")) as pool:
        found = list(pool.map(_trajectories, [case] * CORES, [improved] * CORES, range(CORES)))
    per_second = sum(1 / seconds for seconds, _ in found)
    return np.vstack([values for _, values in found]).var(axis=0, ddof=1) / per_second


def _row(name: str, case: Case) -> list[Any]:
    run = in_new_process(_sampled, case)
    errors = np.abs(run.values - free_chain.exact(case.sites)) if case.is_free else None
    peers = ["–"] * 4
    if case.trajectories and errors is not None:
        plain, improved = (_seconds_times_variance(case, each) for each in (False, True))
        square = max(np.mean(run.standard_error**2), np.mean(errors**2))
        seconds = [each.mean() / square for each in (plain, improved)]
        for_tol = min(plain.max(), improved.max()) * (_TWO_SIDED_95 / case.tol) ** 2
        peers = [f"{rounded(each / 3600)} h" for each in seconds]
        peers += [f"{rounded(each / run.seconds)}×" for each in (min(seconds), for_tol)]
    return [
        f"`{name}`",
        report.small(case.tol),
        f"{run.stats['replicas']} + {run.stats['coarse_replicas']}",
        run.stats["rank"],
        rounded(run.seconds),
        f"{rounded(run.peak / 1e9)} GB",
        "–" if errors is None else report.small(errors.max()),
        *peers,
    ]


def main() -> None:
    names = sys.argv[1:] or list(CASES)
    if unknown := [name for name in names if name not in CASES]:
        sys.exit(f"the cases are {', '.join(CASES)}; got {unknown[0]!r}")
    header = ["case", "`tol`", "replicas", "rank", "seconds", "peak memory", "largest error"]
    header += ["`mcsolve`", "with `improved_sampling`", "gain at equal error", "gain at equal `tol`"]
    for name in names:
        row = _row(name, CASES[name])
        rows = {cells[0]: cells for cells in (*report.rows("sampling", PAGE), row)}
        ordered = [rows[f"`{each}`"] for each in CASES if f"`{each}`" in rows]
        report.write("sampling", report.table(header, ordered), report.machine("qutip"), page=PAGE)


if __name__ == "__main__":
    main()
