"""Run lindkit beside QuTiP and dynamiqs, and write the tables and plots of docs/performance.md."""

import argparse
import itertools
import math
import statistics

from benchmarks import report
from benchmarks.peers.measure import Bench, Point
from benchmarks.peers.tuning import CASES, Case, recorded, search
from benchmarks.report import rounded, small

NAMES = {"lindkit": "lindkit", "qutip": "QuTiP", "dynamiqs": "dynamiqs"}
# Each solver's tolerance is also taken times these, for the work-precision plots.
_FACTORS = {"lindkit": (10, 0.1, 0.01), "qutip": (0.03,), "dynamiqs": (0.03,)}
_LARGE_FACTORS = {"lindkit": (10, 100)}  # a large workload has a case at each of two errors
_PEERS = ("qutip", "dynamiqs")
_ROUNDS = 7
_SLOW = 3.0  # seconds
Curves = dict[str, list[Point]]  # the first point of each is the one that is compared


def _in_turns(benches: dict[str, Bench], case: Case) -> dict[str, Point]:
    """Each solver's median over some rounds, so that all meet the same noise. A slow one runs once."""
    settings = {peer: recorded(peer, case) for peer in _PEERS} | {"lindkit": {"tol": case.error}}
    rounds: dict[str, list[Point]] = {solver: [] for solver in NAMES}
    for turn, solver in itertools.product(range(_ROUNDS), NAMES):
        points, setting = rounds[solver], settings[solver]
        if setting and (not turn or (points and points[0].seconds < _SLOW)):
            points += filter(None, [benches[solver].measure(solver, case.workload, setting, seconds=0.5)])
    return {
        solver: points[0]._replace(seconds=statistics.median(point.seconds for point in points))
        for solver, points in rounds.items()
        if points
    }


def _measured(benches: dict[str, Bench], case: Case) -> Curves:
    curves: Curves = {}
    for solver, point in _in_turns(benches, case).items():
        factors = _LARGE_FACTORS.get(solver, ()) if case.pilot else _FACTORS[solver]
        others = (point.setting | {"tol": point.setting["tol"] * factor} for factor in factors)
        limit = max(3 * point.seconds, 30)
        curves[solver] = [
            point,
            *filter(None, (benches[solver].measure(solver, case.workload, s, limit) for s in others)),
        ]
    return curves


def _speedup(curves: Curves, peer: str) -> float:
    return curves[peer][0].seconds / curves["lindkit"][0].seconds


def _described(point: Point) -> str:
    setting = point.setting
    words = [setting["method"], *["matrix form"] * setting.get("matrix_form", 0), setting.get("format")]
    words += [f"rank {setting['rank']}", setting["solver"]] if "rank" in setting else []
    return ", ".join([*filter(None, words), small(setting["tol"])])


def _tables(found: dict[Case, Curves]) -> list[str]:
    times, details = [], []
    for case, curves in found.items():
        label = [f"`{case.workload}`", small(case.error)]
        points = [curves[solver][0] if solver in curves else None for solver in NAMES]
        cells = [f"{rounded(p.seconds)} ({small(p.error)})" if p else "not reached" for p in points]
        ratios = [f"**{rounded(_speedup(curves, peer))}×**" if peer in curves else "" for peer in _PEERS]
        times.append([*label, *cells, *ratios])
        eigenvalues = [small(p.smallest_eigenvalue) if p else "" for p in points]
        details.append([*label, *eigenvalues, *(_described(p) if p else "" for p in points[1:])])
    large = [case for case in found if case.pilot]
    means = []
    for error in dict.fromkeys(case.error for case in large):
        mean = statistics.geometric_mean(
            _speedup(found[case], "qutip") for case in large if case.error == error
        )
        means.append(f"**{rounded(mean)}×** at {small(error)}")
    return [
        report.table(["workload", "error asked", *NAMES.values(), "over QuTiP", "over dynamiqs"], times),
        f"The geometric mean over QuTiP on the four large workloads is {' and '.join(means)}.",
        "The smallest eigenvalue of each result, and each peer's setting with its `rtol` (`atol` is a hundredth):",
        report.table(
            ["workload", "error asked", *NAMES.values(), "QuTiP's setting", "dynamiqs' setting"], details
        ),
        report.machine("qutip", "dynamiqs"),
    ]


def _plot(found: dict[Case, Curves]) -> None:
    names = list(dict.fromkeys(case.workload for case in found))
    figure, axes = report.panels(-(-len(names) // 3), 3)
    for each, name in zip(axes, names, strict=False):
        cases = [case for case in found if case.workload == name]
        for index, (solver, label) in enumerate(NAMES.items()):
            points = sorted(
                (p for case in cases for p in found[case].get(solver, [])), key=lambda p: p.setting["tol"]
            )
            each.loglog(
                [p.error for p in points], [p.seconds for p in points], "os^"[index] + "-", label=label
            )
        for case in cases:
            each.axvline(case.error, color="grey", linestyle=":")
        each.set(title=name, xlabel="error", ylabel="seconds")
        low, high = each.get_ylim()
        each.set_ylim(10 ** math.floor(math.log10(low)), 10 ** math.ceil(math.log10(high)))
        each.tick_params(which="minor", labelbottom=False, labelleft=False)
    axes[0].legend()
    report.save(figure, "work-precision")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    parser.add_argument(
        "--search",
        nargs="*",
        choices=list(dict.fromkeys(case.workload for case in CASES)),
        metavar="WORKLOAD",
        help="first look for each peer's best setting again, on these workloads or on all",
    )
    named = parser.parse_args().search
    searched = [] if named is None else [case for case in CASES if not named or case.workload in named]
    benches = {solver: Bench() for solver in NAMES}
    try:
        for case in searched:
            for peer in _PEERS:
                search(benches[peer], peer, case)
        found = {case: _measured(benches, case) for case in CASES}
    finally:
        for bench in benches.values():
            bench.close()
    report.write("peers", *_tables(found))
    _plot(found)


if __name__ == "__main__":
    main()
