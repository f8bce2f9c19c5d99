"""Whole runs, with only `tol` given."""

import numpy as np

from .references import distance, solution
from .workloads import workload

_DIRECTIONS = ["forward", "adjoint"]


class Sizes:
    """From m = 36 to m = 4096, at 1e-3."""

    params = (["ising-6x2", "ising-4x4", "ising-4x5", "readout-128", "chain-10", "chain-12"], _DIRECTIONS)
    param_names = ("workload", "direction")

    def setup(self, name: str, direction: str) -> None:
        self.problem = workload(name)
        self.result = self.problem.solve(direction == "adjoint", tol=1e-3)

    def time_run(self, name: str, direction: str) -> None:
        self.problem.solve(direction == "adjoint", tol=1e-3)

    def peakmem_run(self, name: str, direction: str) -> None:
        self.problem.solve(direction == "adjoint", tol=1e-3)

    def track_rank(self, name: str, direction: str) -> int:
        return int(self.result.ranks.max())

    def track_operator_products(self, name: str, direction: str) -> int:
        return int(self.result.stats["operator_products"])


class Tight:
    """At 1e-6: stiff, strongly mixed, in the laboratory's frame, or with a conserved number."""

    params = (
        [
            *("kerr-50", "damped-6", "cat-64", "ising-4x4", "lattice-8", "lab-frame-20", "memory-64"),
            *("laser-60", "dephased-8", "xxz-8", "ising-32x2", "readout-128"),
        ],
    )
    param_names = ("workload",)

    def setup(self, name: str) -> None:
        self.problem = workload(name)
        self.time_run(name)

    def time_run(self, name: str) -> None:
        self.problem.solve(tol=1e-6)


class Accuracy:
    params = (["ising-6x2", "chain-7", "readout-8", "kerr-30"], _DIRECTIONS)
    param_names = ("workload", "direction")

    def setup_cache(self) -> dict[tuple[str, str], np.ndarray]:
        names, directions = self.params
        return {
            (name, way): solution(workload(name), way == "adjoint") for name in names for way in directions
        }

    def track_error_at_1e_5(
        self, exact: dict[tuple[str, str], np.ndarray], name: str, direction: str
    ) -> float:
        adjoint = direction == "adjoint"
        final = workload(name).solve(adjoint, tol=1e-5).final
        return distance(final.dense(), exact[name, direction], operator_norm=adjoint)
