"""Small calls through `mesolve`."""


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
