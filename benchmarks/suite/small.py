"""Small calls through `mesolve`, and runs with conserved numbers."""

from .workloads import workload


class Calls:
    params = (
        [
            *("one-gate", "ramsey", "squeezing", "driven-cavity", "superradiance", "three-atoms"),
            *("gaussian-pulse", "short-pulse", "annealing", "modulated-cavity"),
        ],
    )
    param_names = ("call",)

    def setup(self, name: str) -> None:
        from lindkit.qutip import mesolve

        from .calls import CALLS, solved

        call = CALLS[name]()
        self.solve = lambda: solved(mesolve, call)
        self.solve()

    def time_mesolve(self, name: str) -> None:
        self.solve()


class Conserved:
    params = (["laser-60", "dephased-8", "xxz-8"],)
    param_names = ("workload",)

    def setup(self, name: str) -> None:
        self.problem = workload(name)
        self.time_run(name)

    def time_run(self, name: str) -> None:
        self.problem.solve(tol=1e-6)
