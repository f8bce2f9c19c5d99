"""What [control] holds once it is read."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np


@dataclass(frozen=True, eq=False)
class ControlTerm:
    """One control u(t). `initial` is its first guess, one value for each slice, within `bounds`."""

    name: str
    operator: Any
    bounds: tuple[float, float] | None
    initial: np.ndarray


@dataclass(frozen=True, eq=False)
class Gate:
    """The aim basis[j] → Σ_i unitary[i, j] basis[i], on orthonormal kets."""

    basis: list[np.ndarray]
    unitary: np.ndarray


@dataclass(frozen=True, eq=False)
class ControlSection:
    """[control]. The aim is `gate`, or else `targets`, a list of (initial, terminal) pairs."""

    start: float
    duration: float
    slices: int
    penalty: float
    iterations: int | None
    hamiltonian: list[ControlTerm]
    rates: list[ControlTerm]
    targets: list[tuple[Any, Any]]
    gate: Gate | None
