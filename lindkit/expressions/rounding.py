"""A running error bound: how far rounding may have moved each value, to first order, for an exact time."""

from typing import Any

import numpy as np

from lindkit.expressions.tape import Tape, Values, attempted

# An operand is moved by this many times its error, so that the change stands clear of the result's own rounding.
_LEVER = 16
_OBLIQUE = np.exp(1j * np.pi / 4)


def errors_of(tape: Tape, values: Values) -> list[np.ndarray | None]:
    """For each node that has values; None where it is exact."""
    errors: list[np.ndarray | None] = []
    for (function, operands), value in zip(tape.nodes, values, strict=False):
        if function is None or value.dtype.kind not in "fc":
            errors.append(None)
            continue
        inherited = propagated(function, [values[i] for i in operands], [errors[i] for i in operands], value)
        errors.append(np.finfo(value.dtype).eps * np.abs(value).astype(float, copy=False) + inherited)
    return errors


def propagated(function: Any, operands: list[Any], errors: list[np.ndarray | None], value: Any) -> Any:
    """What the operands' errors make of the function's `value`. Differences stand in for a table of derivatives."""
    total: Any = 0.0
    for i, error in enumerate(errors):
        if error is not None:
            step = _LEVER * error * (_OBLIQUE if operands[i].dtype.kind == "c" else 1)
            change = np.abs(
                attempted(function, [*operands[:i], operands[i] + step, *operands[i + 1 :]]) - value
            )
            total = total + np.fmax(change, 0) / _LEVER  # NaN, past the edge of a domain, counts as none
    return total
