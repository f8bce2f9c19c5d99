"""The value and gradient of a control problem."""

import numpy as np

import lindkit as lk

from .workloads import steering


class Gradient:
    params = ([10, 40, 160],)
    param_names = ("slices",)

    def setup(self, slices: int) -> None:
        self.problem: lk.ControlProblem
        self.u: np.ndarray
        self.problem, self.u = steering(64, slices).problem()
        self.time_value_and_gradient(slices)

    def time_value_and_gradient(self, slices: int) -> None:
        self.problem.value_and_gradient(self.u, tol=1e-4)

    def peakmem_value_and_gradient(self, slices: int) -> None:
        self.problem.value_and_gradient(self.u, tol=1e-4)
