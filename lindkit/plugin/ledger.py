"""The errors that one step makes beyond that of its scheme."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

# A truncation of little influence also gets a smaller share of the budget, since it is cheap anyway.
_SHARE_POWER = 0.4
_LEAST_INFLUENCE = 1e-12  # keeps an allowance finite
_SUMS = ("dropped", "capped", "charged", "scattered", "compress_shares", "expm_weight")


@dataclass
class Ledger:
    """What one step has lost, and how often it has asked for a share of its tolerances."""

    rate: float | None = None  # the error allowed per unit time, without the floor that `step_tol` has
    may_pause: bool = True  # False where the step must end with those of the state's other parts
    dropped: float = 0.0  # by truncation, weighted by its influence on the result
    capped: float = 0.0  # the part of that which `max_rank` forced
    charged: float = 0.0  # by exponentials and by what components report
    scattered: float = 0.0  # the part of that which is noise of mean zero
    compress_shares: float = 0.0
    expm_weight: float = 0.0

    @staticmethod
    def total(ledgers: Sequence["Ledger"]) -> "Ledger":
        first, *others = ledgers
        for other, name in itertools.product(others, _SUMS):
            setattr(first, name, getattr(first, name) + getattr(other, name))
        return first

    def allowance(self, tol: float, influence: float, share: float = 1.0) -> float:
        """The weight that one truncation may drop, for this share of a compression's tolerance."""
        influence = max(influence, _LEAST_INFLUENCE)
        share *= min(1.0, influence**_SHARE_POWER)
        self.compress_shares += share
        return tol * share / influence

    def drop(self, weight: float, influence: float, is_forced: bool = False) -> None:
        self.dropped += influence * weight
        if is_forced:
            self.capped += influence * weight

    def scatter(self, weight: float, influence: float) -> None:
        """This weight was redrawn at random. All that bounds one draw is that it may be wholly wrong."""
        self.charged += 2 * influence * weight
        self.scattered += 2 * influence * weight

    def exponentiate(self, weight: float, tol: float) -> None:
        """A relative error ε in a block costs the state 2ε · weight; for a factor, weight is its trace."""
        self.expm_weight += 2 * weight
        self.charged += 2 * weight * tol
