"""What a control u(t) may act on."""

import math
from typing import Any

import numpy as np

from lindkit.errors import InputError
from lindkit.model.operators import as_operator, check_dims, dims_of, is_hermitian
from lindkit.model.statement import Model


class _Control:
    _lowest = -math.inf

    def __init__(self, operator: Any, bounds: Any = None, name: str | None = None) -> None:
        """bounds: (lowest, highest), where None leaves a side open. name: for files and plots."""
        label = f"{type(self).__name__}'s"
        self.operator, self._dims = as_operator(operator, f"{label} operator"), dims_of(operator)
        self.name = name
        try:
            low, high = (None, None) if bounds is None else bounds
            self.bounds = (
                self._lowest if low is None else float(low),
                math.inf if high is None else float(high),
            )
        except (TypeError, ValueError):
            self.bounds = (math.nan, math.nan)
        if not self._lowest <= self.bounds[0] <= self.bounds[1] or np.isinf(np.clip(0, *self.bounds)):
            rule = (
                "lowest <= highest" if self._lowest else "0 <= lowest <= highest, as a rate is not negative"
            )
            raise InputError(f"{label} bounds must be (lowest, highest) with {rule}; got {bounds!r}")

    def __lindkit_check__(self, model: Model, label: str) -> None:
        """Refuse a model on another space."""
        if self.operator.shape[0] != model.dimension:
            raise InputError(
                f"{label} must have the model's dimension {model.dimension}; got shape {self.operator.shape}"
            )
        check_dims(self._dims, model.dims, label)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(dimension={self.operator.shape[0]}, bounds={self.bounds}, name={self.name!r})"


class Control(_Control):
    """Adds u(t) times the Hermitian `operator` to H."""

    def __init__(self, operator: Any, bounds: Any = None, name: str | None = None) -> None:
        super().__init__(operator, bounds, name)
        if not is_hermitian(self.operator):
            raise InputError(
                "Control's operator must be Hermitian; for a complex drive take V + V† and i(V − V†)"
            )


class RateControl(_Control):
    """Adds the jump `operator` at the rate u(t)."""

    _lowest = 0.0
