"""The points of a sweep: their order, and their names."""

import itertools
from typing import Any


def grid(parameters: dict[str, list[Any]]) -> list[dict[str, Any]]:
    """The last parameter varies fastest."""
    return [dict(zip(parameters, values, strict=True)) for values in itertools.product(*parameters.values())]


def label(point: dict[str, Any]) -> str:
    return ", ".join(
        f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in point.items()
    )
