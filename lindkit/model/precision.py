"""How finely numbers were rounded before lindkit got them."""

import numpy as np

DOUBLE = float(np.finfo(np.float64).eps)
SINGLE = float(np.finfo(np.float32).eps)
# Rounding fills a single's last bits and leaves a long fraction. Typed numbers, as 0.375 or 1234567.5, lack one.
_LAST_BITS, _TYPED_DENOMINATOR = 0b1111, 128


def rounding_of(values: np.ndarray) -> float:
    """The relative spacing of the numbers, by their type or, since QuTiP widens all types, by their digits."""
    if values.dtype.kind not in "fc":
        return DOUBLE
    if (spacing := float(np.finfo(values.dtype).eps)) > DOUBLE:
        return spacing
    if not fits_single(values):
        return DOUBLE
    singles = _parts(values).astype(np.float32)
    singles = singles[np.isfinite(singles)]
    fractions = singles[np.fmod(singles, 1 / _TYPED_DENOMINATOR) != 0]
    return SINGLE if (fractions.view(np.uint32) & _LAST_BITS).any() else DOUBLE


def fits_single(values: np.ndarray) -> bool:
    """Whether single precision holds every one of the finite numbers exactly."""
    parts = _parts(values)
    with np.errstate(over="ignore", under="ignore"):
        return not ((parts.astype(np.float32) != parts) & np.isfinite(parts)).any()


def _parts(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values).view(values.real.dtype)
