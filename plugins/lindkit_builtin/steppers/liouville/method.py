"""The shape that `liouville`'s methods share."""

from typing import NamedTuple, Protocol

import numpy as np

from lindkit import Context
from lindkit_builtin.steppers.liouville.job import Job


class Step(NamedTuple):
    """What a method is offered."""

    rho: np.ndarray
    t: float
    h: float
    weights: np.ndarray  # at `runge_kutta.nodes`, one to a row; a constant generator is the first row
    tol: float
    inner: np.ndarray  # how far into the step the outputs lie
    most_products: float  # after about so many, a series stops short


class Outcome(NamedTuple):
    """An `Attempt`, on the bare matrix."""

    rho: np.ndarray
    h: float
    error: float
    order: float


class Method(Protocol):
    """A module with these three functions."""

    def applies(self, job: Job) -> bool: ...

    def seconds(self, job: Job) -> float:
        """For the whole job, where it applies."""

    def advance(self, step: Step, job: Job, context: Context) -> Outcome | None:
        """At most `step.h`, or None to decline. It supplies the outputs that it passes, or ends at `job.landing`."""
