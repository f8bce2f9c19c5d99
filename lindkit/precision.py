"""How finely numbers were rounded before lindkit got them."""

import numpy as np

DOUBLE = float(np.finfo(np.float64).eps)
SINGLE = float(np.finfo(np.float32).eps)
_LAST_BITS = 0b1111  # of a single's mantissa: rounding fills them, and a number such as 0.375 does not


def rounding_of(values: np.ndarray) -> float:
    """The relative spacing of the numbers, by their type or, since QuTiP widens all types, by their digits."""
    if values.dtype.kind not in "fc":
        return DOUBLE
    if (spacing := float(np.finfo(values.dtype).eps)) > DOUBLE:
        return spacing
    parts = np.ascontiguousarray(values).view(values.real.dtype)
    with np.errstate(over="ignore", under="ignore"):
        singles = parts.astype(np.float32)
    if (singles != parts).any():
        return DOUBLE
    fractions = singles[singles != np.rint(singles)]
    return SINGLE if (fractions.view(np.uint32) & _LAST_BITS).any() else DOUBLE
