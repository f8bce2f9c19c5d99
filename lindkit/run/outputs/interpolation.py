"""Linear observables between the nodes of a step, where a bound over the whole step allows it."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lindkit.plugin.context import Context
from lindkit.run.outputs.hermite import PEANO, Quintic
from lindkit.run.outputs.observables import Observables
from lindkit.run.stepping.path import Path
from lindkit.run.stepping.steps import Node

_ORDERS = np.arange(2, len(PEANO))[:, None]
# A few columns can show an operator's action at less than its true size.
_SKETCH_MARGIN = 2.0
# Of the error allowed, what the slopes' own truncation may cost.
_SLOPES_SHARE = 0.1
# Of a top level's population, the error allowed in it: only its size matters.
_TOP_SHARE = 0.05


class Interpolation:
    """Quintics whose error has two parts.

    The flow turns an observable at a speed that no step control limits, so that part is bounded by its
    derivatives along the path. Jumps and drives are resolved by the step itself, so their part is estimated
    from the nodes.
    """

    def __init__(
        self,
        observables: Observables,
        phases: Sequence[complex],
        path: Path,
        room: float,
        context: Context,
    ) -> None:
        """room: the error that an output may have, over its observable's norm."""
        self._observables, self._phases, self._path = observables, phases, path
        self._room, self._context = room, context
        self._norms = observables.norms
        self._known: dict[float, tuple[np.ndarray, np.ndarray]] = {}

    @cached_property
    def _derivatives(self) -> np.ndarray:
        """For each order from the second, a bound on each observable's derivative over its norm."""
        path = self._path
        means = path.derivatives(self._observables.acting_on, len(self._norms), len(PEANO) - 1)
        # From a mean square to a largest value: g² ≤ mean(g²) + 2h·mean(|g g′|).
        peaks = np.sqrt(1 + 2 * path.length * np.minimum(means[2:] / (means[1:-1] + 1e-300), path.speed))
        return np.asarray(_SKETCH_MARGIN * path.size * peaks * means[2:])

    def _bound(self, length: float) -> float:
        crude = PEANO[-1] * (length * self._path.speed) ** (len(PEANO) - 1)
        if not len(self._norms):
            return 0.0
        if crude <= self._room / 2:
            return crude
        return float((PEANO[_ORDERS] * length**_ORDERS * self._derivatives).min(axis=0).max())

    def pays(self, length: float, most: float) -> bool:
        """Whether fewer than `most` quintics can cover this length, by repeated halving."""
        if most <= 1:
            return False
        return self._bound(length / 2 ** math.ceil(math.log2(most) - 1)) <= self._room

    def through(self, nodes: list[Node], times: np.ndarray, added: float) -> tuple[np.ndarray, float] | None:
        """The values at `times` and their error, if that is small enough. `added` is the error of the nodes."""
        length = nodes[2].t - nodes[0].t
        if not added + (bound := self._bound(length)) <= self._room:
            return None
        for node in nodes:
            if node.t not in self._known:
                accuracy = _SLOPES_SHARE * self._room / length
                slopes = self._observables.slopes(self._phases, node, accuracy, self._context)
                self._known[node.t] = self._observables.values(self._phases, node.parts), slopes
        values, slopes = zip(*(self._known[node.t] for node in nodes), strict=True)
        quintic = Quintic([node.t for node in nodes], np.array(values), np.array(slopes))
        count = len(self._norms)
        error = added + max(bound, float((quintic.error[:count] / self._norms).max(initial=0)))
        if (quintic.error[count:] > self._room + _TOP_SHARE * np.abs(values).max(axis=0)[count:]).any():
            return None
        return (quintic(times), error) if error <= self._room else None
