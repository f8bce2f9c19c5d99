"""What a problem file holds once it is read."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np

    from lindkit.model import Model
    from lindkit.problems.source import ProblemSource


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


@dataclass(frozen=True, eq=False)
class Problem:
    """The drivers' arguments.

    `initial` and `terminal` are each a ket, a FactoredState, a sparse matrix or None. `solver` holds only
    the keywords that the file gives.
    """

    model: Model
    initial: Any
    terminal: Any
    times: np.ndarray
    breakpoints: list[float]
    observables: dict[str, Any]
    solver: dict[str, Any]
    parameters: dict[str, Any]
    control: ControlSection | None
    source: ProblemSource
