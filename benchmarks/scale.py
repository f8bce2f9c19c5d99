"""Time and memory at sizes where no density matrix fits, and how they grow at a fixed rank.

Usage: python -m benchmarks.scale [QUBITS ...]
"""

import sys
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from benchmarks import report
from benchmarks.processes import in_new_process, peak_bytes, present_bytes
from benchmarks.report import rounded
from benchmarks.suite.timing import timed
from benchmarks.suite.workloads import Workload, workload


class Outcome(NamedTuple):
    seconds: float
    peak: float  # bytes, of the whole process
    before: float  # what the process held before the model was built
    rank: int


def _solve(name: str | int) -> Outcome:
    for stepper in ("lr-kraus4", "lr-tangent"):  # loads the kernels
        workload("chain-8").solve(tol=1e-3, stepper=stepper)
    before = present_bytes()
    problem = workload(name) if isinstance(name, str) else _widened(name)
    seconds, result = timed(lambda: problem.solve(tol=1e-3), 0)
    peak = peak_bytes()
    return Outcome(seconds, peak, before, result.final.rank)


def _widened(copies: int) -> Workload:
    """`ising-32x2` beside an idle system of this size: more non-zeros, with the same spectrum and rank."""

    problem, idle = workload("ising-32x2"), sp.eye_array(copies)
    problem.dims = [*problem.dims, copies]
    problem.static = sp.kron(problem.static, idle, "csr")
    problem.drives = [(sp.kron(V, idle, "csr"), f) for V, f in problem.drives]
    problem.jumps = [(sp.kron(L, idle, "csr"), rate) for L, rate in problem.jumps]
    problem.initial = np.kron(problem.initial, np.ones(copies) / copies**0.5)
    return problem


def main() -> None:
    chains = []
    for sites in map(int, sys.argv[1:] or (12, 14, 16, 18)):
        run = in_new_process(_solve, f"chain-{sites}")
        sizes = [f"{rounded(size / 1e9)} GB" for size in (run.peak, 16 * 4**sites)]
        chains.append([f"`chain-{sites}`", f"{2**sites:,}", run.rank, rounded(run.seconds), *sizes])
    growth = []
    for copies in (4, 40):
        run = in_new_process(_solve, copies)
        growth.append(
            [f"{1024 * copies:,}", run.rank, rounded(run.seconds), rounded((run.peak - run.before) / 1e6)]
        )
    report.write(
        "scale",
        report.table(["workload", "m", "final rank", "seconds", "peak memory", "ρ alone would take"], chains),
        "`ising-32x2` beside an idle subsystem has more non-zeros, with the same spectrum and rank:",
        report.table(["m", "rank", "seconds", "MB for model and run"], growth),
        report.machine(),
    )


if __name__ == "__main__":
    main()
