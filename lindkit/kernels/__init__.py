"""Numba kernels. Imported only when one is needed, and cached on disk."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    """A kernel's module loads on first use, and Numba with it."""
    return import_module(f"{__name__}.{name}")
