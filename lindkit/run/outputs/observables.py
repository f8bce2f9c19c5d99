"""The user's observables, and how fast the linear ones change."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from lindkit.errors import InputError
from lindkit.model.operators import Dims, is_qobj
from lindkit.plugin.context import Context
from lindkit.run.outputs.slopes import dense_slope, factored_slope
from lindkit.run.stepping.steps import Node
from lindkit.states.base import LinearObservable, State
from lindkit.states.dense import DenseState
from lindkit.states.inputs import Size
from lindkit.states.top_levels import TopLevels


def as_series(values: list[Any]) -> np.ndarray:
    """A function's values at all times."""
    try:
        return np.array(values)
    except ValueError:  # of different shapes
        return np.fromiter(values, dtype=object)


def _expect(observable: LinearObservable, part: Any) -> complex:
    if isinstance(part, DenseState):
        return observable.in_matrix(part.matrix)
    return observable.overlap(part.factor, part.factor)


class Observables:
    def __init__(
        self,
        given: Any,
        dimension: int,
        dims: Dims | None,
        levels: np.ndarray | None = None,
        top: TopLevels | None = None,
    ) -> None:
        """levels: the only ones that the states will have, if not all.
        top: for a positive state. Its populations follow the linear observables in each row of values.
        """
        if given is not None and not isinstance(given, Mapping):
            raise InputError(
                f"observables must be a dict from names to observables; got {type(given).__name__}"
            )
        self.names: list[Any] = list(given or {})
        self.linear: dict[Any, LinearObservable] = {}
        self.functions: dict[Any, Callable[[float, State], Any]] = {}
        for name, value in (given or {}).items():
            if callable(value) and not is_qobj(value):
                self.functions[name] = value
            else:
                self.linear[name] = LinearObservable(value, f"observables[{name!r}]", dimension, dims)
        self.as_given = list(self.linear.values())
        if levels is not None:
            self.linear = {name: observable.on(levels) for name, observable in self.linear.items()}

        self.top, self.width = top, len(self.linear) + len(top or ())

    @cached_property
    def norms(self) -> np.ndarray:
        return np.array([observable.norm_from_below() or 1.0 for observable in self.linear.values()])

    def series(
        self, values: np.ndarray, size: Size, is_hermitian: bool, is_positive: bool, error: float
    ) -> dict[Any, np.ndarray]:
        """The linear ones' values by name, from a column for each; real where both they and the state are Hermitian.

        Where both are positive, zero is nearer the truth than any negative value, which an interpolant, a series
        or an extrapolation can give within its `error`.
        """
        series = {}
        for column, (name, observable) in enumerate(self.linear.items()):
            own = values[:, column]
            if is_hermitian and observable.is_hermitian:
                own = own.real
                if (
                    is_positive
                    and (least := own.min(initial=0)) < 0
                    and observable.is_positive(least / error)
                ):
                    own = np.maximum(own, 0)
            series[name] = size.times(own)
        return series

    def called(self, t: float, state: State) -> list[Any]:
        return [function(t, state) for function in self.functions.values()]

    def acting_on(self, X: np.ndarray, some: range) -> np.ndarray:
        """OX/‖O‖ side by side, for those of the linear ones."""
        linear = list(self.linear.values())
        return np.hstack(
            [linear[k].acting_on(X) / self.norms[k] for k in range(len(linear))[some.start : some.stop]]
        )

    def values(self, phases: Sequence[complex], parts: Sequence[State]) -> np.ndarray:
        linear = [
            sum(phase * _expect(observable, part) for phase, part in zip(phases, parts, strict=True))
            for observable in self.linear.values()
        ]
        return np.array([*linear, *(self.top.of(parts[0].populations()) if self.top else ())], dtype=complex)

    def slopes(self, phases: Sequence[complex], node: Node, accuracy: float, context: Context) -> np.ndarray:
        """Tr(O 𝓛ρ) for each O, within accuracy · ‖O‖."""
        total = np.zeros(self.width, dtype=complex)
        for phase, part in zip(phases, node.parts, strict=True):
            if isinstance(part, DenseState):
                total += self.values([phase], [dense_slope(part, node.t, context)])
                continue
            X, (AX, jumped) = part.factor, factored_slope(part, node.t, accuracy, context)
            linear = [O.overlap(X, AX) + O.overlap(AX, X) for O in self.linear.values()]
            total += phase * np.array(
                [*linear, *(self.top.of(2 * np.vecdot(X, AX).real) if self.top else ())]
            )
            total += self.values([phase], [jumped])
        return total
