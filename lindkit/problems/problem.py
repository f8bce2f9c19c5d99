"""A problem, and the plain data that it is built from, which needs no file system."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from lindkit.errors import InputError
from lindkit.problems.controls import ControlSection
from lindkit.problems.text import located, quoted

if TYPE_CHECKING:
    import numpy as np

    from lindkit.model.statement import Model
    from lindkit.problems.cutoffs import Oscillator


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
    oscillators: tuple[Oscillator, ...] = ()


@dataclass(frozen=True)
class ProblemSource:
    """All that a problem is made from. `overrides` suits JSON; `files` is keyed as the text spells them."""

    name: str
    text: str = field(repr=False)
    overrides: dict[str, Any] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict, repr=False)

    def build(self, extra_overrides: Mapping[str, Any] | None = None) -> Problem:
        from lindkit.problems.builder import read_sections  # late, as it loads SciPy and pydantic

        with located(self.name):
            extra = {name: _plain(name, value) for name, value in (extra_overrides or {}).items()}
            source = replace(self, overrides={**self.overrides, **extra})
            return Problem(**read_sections(source.text, source.files, source.overrides), source=source)


def _plain(name: Any, value: Any) -> Any:
    if not isinstance(name, str):
        raise InputError(f"an override's name must be text; got {quoted(name)}")
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [_plain(name, item) for item in value]
    if isinstance(value, str | int):
        return value
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, complex):
        return repr(value)
    raise InputError(f"the override of {name} must be a number or an expression; got {type(value).__name__}")
