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
    if not fits_single(values):
        return DOUBLE
    singles = _parts(values).astype(np.float32)
    fractions = singles[singles != np.rint(singles)]
    return SINGLE if (fractions.view(np.uint32) & _LAST_BITS).any() else DOUBLE


def fits_single(values: np.ndarray) -> bool:
    """Whether single precision holds every one of the finite numbers exactly."""
    parts = _parts(values)
    with np.errstate(over="ignore", under="ignore"):
        return not ((parts.astype(np.float32) != parts) & np.isfinite(parts)).any()


def _parts(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values).view(values.real.dtype)
