"""Where factors pay and where a dense state does: the figure of docs/choosing.md."""

import functools
from typing import Any

from benchmarks import report
from benchmarks.suite.timing import timed
from benchmarks.suite.workloads import Workload, workload

_STYLES = {"lr-kraus4": "o-", "lr-tangent": "^-", "liouville": "s-", "auto": "k+"}
_HOPELESS = 0.5  # seconds


def _chain(sites: int = 8, rate: float = 1e-3, tol: float = 1e-3) -> tuple[Workload, float]:
    problem = workload(f"chain-{sites}")
    problem.jumps = [(L, rate) for L, _ in problem.jumps]
    return problem, tol


def main() -> None:
    for stepper in _STYLES:  # loads the kernels
        workload("chain-6").solve(tol=1e-2, stepper=stepper)
    figure, axes = report.panels(2, 3)
    scans: list[tuple[str, str, list[Any]]] = [
        ("sites", "dimension m", [4, 5, 6, 7, 8, 9, 10]),
        ("rate", "decay rate (m = 256)", [1e-4, 1e-3, 1e-2, 0.03, 0.1, 0.3]),
        ("tol", "tol (m = 256)", [1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7]),
    ]
    for top, bottom, (keyword, label, values) in zip(axes[:3], axes[3:], scans, strict=True):
        x = [2**value for value in values] if keyword == "sites" else values
        for stepper, style in _STYLES.items():
            seconds: list[float] = []
            ranks = []
            for problem, tol in (_chain(**{keyword: value}) for value in values):
                if stepper == "lr-tangent" and seconds and seconds[-1] > _HOPELESS:
                    break
                time, result = timed(functools.partial(problem.solve, tol=tol, stepper=stepper), 0.7)
                seconds.append(time)
                ranks.append(result.final.rank)
            print(label, stepper, [report.rounded(time) for time in seconds], flush=True)
            top.loglog(
                x[: len(seconds)], seconds, style, label=stepper, markersize=11 if stepper == "auto" else 6
            )
            if stepper == "lr-kraus4":
                bottom.loglog(x, ranks, style)
        top.set(ylabel="seconds")
        bottom.set(xlabel=label, ylabel="final rank of lr-kraus4")
    axes[0].legend()
    report.save(figure, "choosing")


if __name__ == "__main__":
    main()
