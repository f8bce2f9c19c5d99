"""Small calls, and models with a structure to use, beside QuTiP. Writes their tables in docs/performance.md."""

import argparse
import statistics
from functools import partial
from typing import Any

import numpy as np
import qutip

from benchmarks import report
from benchmarks.peers.measure import Bench
from benchmarks.peers.tuning import STRUCTURED, recorded, search
from benchmarks.report import rounded, small
from benchmarks.suite.calls import CALLS, solved
from benchmarks.suite.timing import timed
from lindkit.qutip import mesolve

_ROUNDS, _SECONDS = 5, 0.1
_LONG_SECONDS = 8.0  # so that lindkit's median meets as much of the noise as QuTiP's one run


def _numbers(result: Any) -> np.ndarray:
    return np.array(result.expect or [state.full() for state in result.states])


def calls() -> None:
    rows, ratios = [], []
    for name, make in CALLS.items():
        call = make()
        exact = _numbers(solved(qutip.mesolve, call, method="vern9", atol=1e-14, rtol=1e-13))
        solvers = [partial(solved, solver, call) for solver in (mesolve, qutip.mesolve)]
        errors = [np.abs(_numbers(solver()) - exact).max() for solver in solvers]
        rounds = [[timed(solver, _SECONDS)[0] for solver in solvers] for _ in range(_ROUNDS)]
        seconds = np.min(rounds, axis=0)
        ratios.append(seconds[1] / seconds[0])
        cells = [
            f"{rounded(1e3 * each)} ({small(error)})" for each, error in zip(seconds, errors, strict=True)
        ]
        rows.append([f"`{name}`", (make.__doc__ or "").rstrip("."), *cells, f"**{rounded(ratios[-1])}×**"])
    report.write(
        "calls",
        report.table(["call", "what it is", "lindkit, ms", "QuTiP, ms", "over QuTiP"], rows),
        f"The geometric mean is **{rounded(statistics.geometric_mean(ratios))}×**. {report.machine('qutip')}",
    )


def structured(searches: bool) -> None:
    bench, rows = Bench(), []
    try:
        for case in STRUCTURED:
            if searches:
                search(bench, "qutip", case)
            settings = {"lindkit": {"tol": case.error}, "qutip": recorded("qutip", case) or {}}
            points = [
                point
                for solver, own in settings.items()
                if (point := bench.measure(solver, case.workload, own, seconds=_LONG_SECONDS))
            ]
            cells = [f"{rounded(point.seconds)} ({small(point.error)})" for point in points]
            rows.append(
                [f"`{case.workload}`", *cells, f"**{rounded(points[1].seconds / points[0].seconds)}×**"]
            )
    finally:
        bench.close()
    report.write(
        "structured",
        report.table(["workload", "lindkit", "QuTiP", "over QuTiP"], rows),
        report.machine("qutip"),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers.small", description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help="calls, structured, or by default both")
    parser.add_argument("--search", action="store_true", help="first look for QuTiP's best settings again")
    arguments = parser.parse_args()
    if "calls" in arguments.tables or not arguments.tables:
        calls()
    if "structured" in arguments.tables or not arguments.tables:
        structured(arguments.search)
