"""Redraw the paper's eight figures for docs/paper.md."""

from typing import Any

import numpy as np

from benchmarks import report
from benchmarks.paper import experiments

_DIRECTIONS = {"forward": False, "adjoint": True}


def _convergence(number: int, steps: list[int], curves: dict[str, Any]) -> None:
    figure, axes = report.panels(1, 2)
    tau = 1 / np.array(steps)
    for each, (title, adjoint) in zip(axes, _DIRECTIONS.items(), strict=True):
        for label, errors_of in curves.items():
            errors = errors_of(adjoint)
            each.loglog(tau, errors, "o-", label=label)
        each.loglog(tau, 0.4 * errors[-1] * (tau / tau[-1]) ** 2, "k:", label="slope 2")
        each.set(title=title, xlabel="τ", ylabel="error")
        each.legend()
    report.save(figure, f"paper-{number}")


def _floors(number: int, keyword: str, symbol: str, values: list[float]) -> None:
    steps = [8, 16, 32, 64, 128]
    curves = {
        f"{symbol} = {value:g}": lambda adjoint, value=value: experiments.lrem_errors(
            "ising-4x4", adjoint, steps, **{"compress_tol": 1e-6, keyword: value}
        )
        for value in values
    }
    _convergence(number, steps, curves)


def _structure(number: int, name: str, stepper: str, levels: dict[bool, int]) -> None:
    figure, axes = report.panels(1, 3)
    for adjoint, level in levels.items():
        result, letter = experiments.long_run(name, stepper, adjoint, level), "q" if adjoint else "ρ"
        for each, (quantity, values) in zip(axes, result.expect.items(), strict=True):
            label = f"{letter}[{level + 1}, {level + 1}]" if quantity == "population" else letter
            each.plot(result.times, values, linewidth=1, label=label)
            each.set(xlabel="t", title=quantity)
            each.legend()
    report.save(figure, f"paper-{number}")


def _comparison(number: int, adjoint: bool) -> None:
    figure, axes = report.panels(1, 2)
    levels = [4, 6, 8, 12, 16]
    for method in ("frem", "lrem", "dop853"):
        found = [experiments.at_error(f"ising-{d}x2", method, adjoint) for d in levels]
        print(
            f"figure {number}, {method}:", ", ".join(f"{seconds:.2g} s" for seconds, _ in found), flush=True
        )
        for each, values, label in zip(axes, zip(*found, strict=True), ("seconds", "error"), strict=True):
            each.semilogy(np.square(levels), values, "o-", label=method)
            each.set(xlabel="m", ylabel=label)
    axes[1].set_ylim(1e-5, 1e-2)
    axes[0].legend()
    report.save(figure, f"paper-{number}")


def main() -> None:
    steps = [8, 16, 32, 64, 128, 256, 512]
    _convergence(1, steps, {"frem": lambda adjoint: experiments.frem_errors("ising-6x2", adjoint, steps)})
    _structure(2, "ising-6x2", "frem", {False: 7, True: 4})
    _floors(3, "delta", "δ", [3e-2, 3e-3, 1e-10])
    _floors(4, "compress_tol", "ϵ₁", [1e-2, 1e-3, 1e-6])
    _floors(5, "expm_tol", "ϵ₂", [1.0, 1e-1, 1e-10])
    _structure(6, "ising-4x4", "lrem", {False: 0, True: 0})
    _comparison(7, adjoint=False)
    _comparison(8, adjoint=True)


if __name__ == "__main__":
    main()
