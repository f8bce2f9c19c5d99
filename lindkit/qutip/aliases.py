"""QuTiP's submodules under the switch's name, for `from lindkit.qutip.measurement import measure` and the like."""

import importlib
import sys
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from types import ModuleType
from typing import Any


def offer_submodules(package: str) -> None:
    _enter_loaded(package)
    sys.meta_path.insert(0, _Finder(package))


def _enter_loaded(package: str) -> None:
    """An import that has to search binds the module in its parent, where it would hide a function like `wigner`."""
    for name, module in list(sys.modules.items()):
        if name.startswith("qutip."):
            sys.modules[package + name.removeprefix("qutip")] = module


class _Finder:
    """For those that QuTiP does not load by itself."""

    def __init__(self, package: str) -> None:
        self._package = package

    def _original(self, name: str) -> str:
        return "qutip" + name.removeprefix(self._package)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith(self._package + "."):
            return None
        first = name.removeprefix(self._package + ".").partition(".")[0]
        if PathFinder.find_spec(first, sys.modules[self._package].__path__):
            return None
        loader: Any = self
        return ModuleSpec(name, loader) if find_spec(self._original(name)) else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        importlib.import_module(self._original(module.__name__))
        _enter_loaded(self._package)
