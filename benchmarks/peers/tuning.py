"""Each peer's best method, and the loosest tolerance at which that reaches the error."""

import json
import math
import statistics
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.peers.measure import Bench, Point, reference
from benchmarks.peers.solvers import Setting, qutip_methods


class Case(NamedTuple):
    workload: str
    error: float
    pilot: str | None = None  # a smaller size, on which QuTiP's methods are narrowed down

    def __str__(self) -> str:
        return f"{self.workload}@{self.error:g}"


_PILOTS = {
    "ising-32x2": "ising-16x2",
    "ising-4x5": "ising-4x4",
    "chain-10": "chain-8",
    "readout-128": "readout-32",
}
CASES = [
    *(Case(name, error, pilot) for error in (1e-3, 1e-6) for name, pilot in _PILOTS.items()),
    Case("cat-64", 1e-3),
    Case("kerr-50", 1e-6),
    Case("damped-6", 1e-6),
    Case("ising-4x4", 1e-6),
    Case("ising-6x2", 1e-3),
]
STRUCTURED = [
    Case("lattice-8", 1e-6, "lattice-6"),
    Case("lab-frame-20", 1e-6, "lab-frame-8"),
    Case("memory-64", 1e-6, "memory-32"),
    Case("laser-60", 1e-6, "laser-20"),
    Case("dephased-8", 1e-6, "dephased-6"),
    Case("xxz-8", 1e-6, "xxz-6"),
]
_RUNGS_A_DECADE = 2
_CUT = 1.2  # a run is stopped at this many times the best so far
_FINALISTS, _FINAL_ROUNDS, _FINAL_SECONDS = 3, 5, 30.0
_RANK_GROWTH, _LOW_RANK_SECONDS = 1.2, 40.0
_RECORD = Path(__file__).with_name("settings.json")


def _loosest(bench: Bench, solver: str, case: Case, method: Setting, limit: float) -> Point | None:
    """Walk the tolerances, in half decades, to the place where the error crosses the case's."""
    rung = round(_RUNGS_A_DECADE * math.log10(method.get("tol", case.error / 10)))
    passed: Point | None = None
    failed: Point | None = None
    while -13 <= rung / _RUNGS_A_DECADE <= -1:
        setting = {**method, "tol": float(f"{10 ** (rung / _RUNGS_A_DECADE):.1g}")}
        point = bench.measure(solver, case.workload, setting, limit, seconds=0.1)
        if point is None:
            break
        if point.error <= case.error:
            # Where stability limits the step, a looser tolerance saves nothing.
            flat = passed and point.seconds > 0.97 * passed.seconds
            passed = min(point, passed or point, key=lambda each: each.seconds)
            if failed or flat:
                break
            rung += 1
        elif passed or (failed and "rank" in method and point.error > 0.8 * failed.error):
            break  # a rank that is too small sets a floor
        else:
            failed, rung = point, rung - 1
    return passed


def _ranked(bench: Bench, solver: str, case: Case, methods: list[Setting], limit: float = 600) -> list[Point]:
    found: list[Point] = []
    for method in methods:
        cut = min([limit, *(_CUT * point.seconds for point in found)])
        found += filter(None, [_loosest(bench, solver, case, method, cut)])
    return sorted(found, key=lambda point: point.seconds)


def _best_qutip(bench: Bench, case: Case) -> list[Point]:
    methods = qutip_methods()
    if case.pilot:
        # The first method gains most on a large matrix, so a pilot says too little against it.
        pilots = _ranked(bench, "qutip", case._replace(workload=case.pilot), methods)
        methods = [methods[0], *(point.setting for point in pilots[:2])]
    return _ranked(bench, "qutip", case, methods)


def _lowest_rank(bench: Bench, case: Case) -> Point | None:
    """The first `LowRank` that reaches the error, from the rank that the reference needs upwards."""
    tails = np.cumsum(np.abs(np.linalg.eigvalsh(reference(case.workload))))
    rank = int((tails > case.error / 2).sum())
    # With its default perturbation of 1e-5, LowRank's error can stall far above what the rank allows.
    method = {"method": "LowRank", "solver": "qr", "perturbation": 1e-7, "tol": case.error / 100}
    while rank < len(tails) / 2:
        started = time.monotonic()
        point = _loosest(bench, "dynamiqs", case, method | {"rank": rank}, _LOW_RANK_SECONDS)
        # The error can stall over several ranks and then fall, so a stall is no reason to give up.
        if point or time.monotonic() - started > _LOW_RANK_SECONDS:
            return point
        rank = max(rank + 1, round(_RANK_GROWTH * rank))
    return None


def _best_dynamiqs(bench: Bench, case: Case) -> list[Point]:
    """`LowRank` with its variants, and `Tsit5`."""
    found: list[Point] = []
    if first := _lowest_rank(bench, case):
        variants = [first.setting | {"solver": "cholesky"}, first.setting | {"perturbation": 1e-5}]
        found = [first, *_ranked(bench, "dynamiqs", case, variants, first.seconds)]
    limit = min([600, *(_CUT * point.seconds for point in found)])
    return found + _ranked(bench, "dynamiqs", case, [{"method": "Tsit5", "tol": case.error / 100}], limit)


def recorded(peer: str, case: Case) -> Setting | None:
    """The best setting of the last search, or None where no setting reached the error."""
    return json.loads(_RECORD.read_text())[peer][str(case)]


def _winner(bench: Bench, peer: str, case: Case, finalists: list[Setting]) -> Setting | None:
    """They take turns, since one timing each would let the noise choose."""
    seconds: dict[int, list[float]] = {}
    for _ in range(_FINAL_ROUNDS):
        for index, setting in enumerate(finalists):
            point = bench.measure(peer, case.workload, setting, seconds=0.3)
            if point and point.error <= case.error:
                seconds.setdefault(index, []).append(point.seconds)
        if sum(map(sum, seconds.values())) > _FINAL_SECONDS:
            break
    return finalists[min(seconds, key=lambda index: statistics.median(seconds[index]))] if seconds else None


def search(bench: Bench, peer: str, case: Case) -> None:
    found = (_best_qutip if peer == "qutip" else _best_dynamiqs)(bench, case)
    finalists = [point.setting for point in sorted(found, key=lambda point: point.seconds)[:_FINALISTS]]
    record = json.loads(_RECORD.read_text())
    if (holder := record[peer].get(str(case))) and holder not in finalists:
        finalists.append(holder)
    record[peer][str(case)] = _winner(bench, peer, case, finalists)
    _RECORD.write_text(json.dumps(record, indent=1) + "\n")
