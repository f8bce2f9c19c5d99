"""An operation's fields, from timings at several sizes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls


class Sample(NamedTuple):
    sizes: tuple  # the arguments of the operation's `seconds`
    seconds: float


def fitted(operation: Any, samples: Sequence[Sample]) -> Any:
    """The same kind of operation, by non-negative least squares on the relative error."""
    units = [operation._make(row) for row in np.eye(len(operation))]
    design = np.array([[unit.seconds(*sizes) / seconds for unit in units] for sizes, seconds in samples])
    scales = np.linalg.norm(design, axis=0)  # the fields span six decades
    if unseen := [field for field, scale in zip(operation._fields, scales, strict=True) if not scale]:
        raise ValueError(f"no sample of {type(operation).__name__} depends on {', '.join(unseen)}")
    return operation._make((nnls(design / scales, np.ones(len(samples)))[0] / scales).tolist())


def worst_factor(operation: Any, samples: Sequence[Sample]) -> float:
    """By which it misses a sample, either way."""
    ratios = np.array([operation.seconds(*sizes) / seconds for sizes, seconds in samples])
    return float(np.maximum(ratios, 1 / ratios).max())
