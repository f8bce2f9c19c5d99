"""Whose code a module is: a library's, known by its name and version, or the user's, which may change any day."""

import functools
import site
import sys
import sysconfig
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

# Like a single run, a sweep may be resumed after an upgrade of these.
_FOUNDATIONS = frozenset({"lindkit", "lindkit_builtin", "numpy", "scipy", "qutip", *sys.stdlib_module_names})


def _package(module: str) -> str:
    return module.partition(".")[0]


@functools.cache
def _library_folders() -> list[Path]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    # On Windows `site` lists the environment's root too, which may be the user's project.
    folders += [
        each for each in (*site.getsitepackages(), site.getusersitepackages()) if each.endswith("-packages")
    ]
    folders.append(f"{sys.base_prefix}/DLLs")  # and the standard library's extensions lie apart
    return [Path(folder).resolve() for folder in folders]


@functools.cache
def _installed_from_a_folder() -> set[str]:
    """Or from a repository. Their code changes under one version number."""
    return {
        _package(file.parts[0])
        for distribution in metadata.distributions()
        if distribution.read_text("direct_url.json")
        for file in distribution.files or ()
    }


def is_foundation(module: str) -> bool:
    return _package(module) in _FOUNDATIONS


def is_library(module: str) -> bool:
    """Decided without importing it."""
    package = _package(module)
    if package in ("lindkit", "lindkit_builtin"):
        return True
    try:
        spec = None if package == "__main__" else find_spec(package)
    except (ImportError, ValueError):  # made by hand, with no origin
        return False
    if spec is None:
        return False
    if spec.origin in ("built-in", "frozen"):
        return True
    places = [Path(place).resolve() for place in spec.submodule_search_locations or [spec.origin or ""]]
    is_installed = all(any(map(place.is_relative_to, _library_folders())) for place in places)
    return is_installed and (is_foundation(package) or package not in _installed_from_a_folder())


def version(module: str) -> str:
    """Of a library. Empty where an upgrade does not count as a change."""
    if is_foundation(module):
        return ""
    package = _package(module)
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:  # it is distributed under another name
        return " ".join(sorted(map(metadata.version, metadata.packages_distributions().get(package, ()))))
