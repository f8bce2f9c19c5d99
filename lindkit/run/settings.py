"""The drivers' keywords, checked."""

import inspect
import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from lindkit.coefficients import real_vector
from lindkit.errors import InputError, suggestion


@dataclass(frozen=True, kw_only=True)
class Settings:
    stepper: Any = "auto"
    expm: Any = "auto"
    compress: Any = "auto"
    tol: float = 1e-6
    steps: int | None = None
    compress_tol: float | None = None
    expm_tol: float | None = None
    max_rank: int | None = None
    max_step: float | None = None
    max_steps: int = 1_000_000
    memory_limit: float | None = None
    breakpoints: Any = ()
    store_states: bool = False
    seed: int = 0

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> "Settings":
        known = inspect.signature(cls).parameters
        for name in keywords:
            if name not in known:
                raise InputError(f"unknown keyword {name!r}{suggestion(name, known)}")
        return cls(**keywords)

    def __post_init__(self) -> None:
        for name in ("tol", "max_step", "memory_limit", "compress_tol", "expm_tol"):
            value, zero_allowed = getattr(self, name), name.endswith("_tol")
            if value is None and name != "tol":
                continue
            is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
            if (
                not is_real
                or not (value > 0 or (zero_allowed and value == 0))
                or (math.isinf(value) and "tol" in name)
            ):
                needed = "a number of at least 0" if zero_allowed else "a positive number"
                raise InputError(f"{name} must be {needed}; got {value!r}")
            object.__setattr__(self, name, float(value))
        for name, least in (("steps", 1), ("max_rank", 1), ("max_steps", 1), ("seed", 0)):
            value = getattr(self, name)
            if value is None and name in ("steps", "max_rank"):
                continue
            if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
                raise InputError(f"{name} must be an integer of at least {least}; got {value!r}")
            object.__setattr__(self, name, int(value))
        if self.steps is not None and self.max_step is not None:
            raise InputError("max_step limits adaptive steps, and has no use beside steps; give one of them")
        given = () if self.breakpoints is None else self.breakpoints
        object.__setattr__(self, "breakpoints", real_vector(np.atleast_1d(given), "breakpoints"))


def checked_times(times: Any) -> np.ndarray:
    vector = real_vector(times, "times")
    if not vector.size:
        raise InputError("times must hold at least one time; got an empty sequence")
    if (descends := np.diff(vector) < 0).any():
        i = int(descends.argmax())
        raise InputError(
            f"times must ascend, also for the adjoint; got {vector[i + 1]:g} after {vector[i]:g}"
        )
    return vector
