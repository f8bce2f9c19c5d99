"""What `forward` and `adjoint` return."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from lindkit.states.base import State


@dataclass(kw_only=True, eq=False, repr=False)
class Result:
    """Everything is in the order of `times`, which ascend in both directions."""

    times: np.ndarray
    expect: dict[Any, np.ndarray]
    final: State  # where the sweep ends: at times[0] for the adjoint
    states: Sequence[State]  # empty without `store_states`
    ranks: np.ndarray
    error_estimate: float  # on the scale of `tol`; with `steps` it leaves out the scheme's own error
    stats: dict[str, Any]
    direction: Literal["forward", "adjoint"]
