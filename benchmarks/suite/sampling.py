"""A fixed number of replicas of a strongly mixed chain."""

import numpy as np

import lindkit as lk

from .free_chain import free_chain

_SITES, _REPLICAS = 9, 6


class Sampling:
    params = ([16, 64],)
    param_names = ("rank",)

    def setup(self, rank: int) -> None:
        self.problem = free_chain(_SITES)
        self.model = self.problem.model()
        self._sampled(rank, 2)  # loads the kernels

    def _sampled(self, rank: int, replicas: int = _REPLICAS) -> lk.Result:
        problem = self.problem
        return lk.sample(
            self.model, problem.initial, problem.times, problem.observables, rank=rank, replicas=replicas
        )

    def time_replicas(self, rank: int) -> None:
        self._sampled(rank)

    def peakmem_replicas(self, rank: int) -> None:
        self._sampled(rank)

    def track_standard_error(self, rank: int) -> float:
        return float(np.mean(self._sampled(rank).standard_error["z"] ** 2) ** 0.5)
