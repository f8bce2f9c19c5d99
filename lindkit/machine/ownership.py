"""Whose code a module is: a library's, known by its name and version, or the user's, which may change any day."""

import functools
import sys
import sysconfig
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

_ALWAYS_INSTALLED = ("lindkit", "lindkit_builtin", "numpy", "scipy", "qutip")
# Like a single run, a sweep may be resumed after an upgrade of these.
_FOUNDATIONS = frozenset({*_ALWAYS_INSTALLED, *sys.stdlib_module_names})


def _package(module: str) -> str:
    return module.partition(".")[0]


@functools.cache
def _library_folders() -> list[Path]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders.append(f"{sys.base_prefix}/DLLs")  # on Windows the standard library's extensions lie apart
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


@functools.cache
def _was_put_by_an_installer(place: Path) -> bool:
    """In this environment or in another, as with `--user`, `--target` or a cluster's modules."""
    return (
        place.parent.name in ("site-packages", "dist-packages")
        or any(map(place.is_relative_to, _library_folders()))
        or any(
            file.parts[0] == place.name
            for distribution in metadata.distributions(path=[str(place.parent)])
            if distribution.read_text("RECORD")  # which a project's own egg-info lacks
            for file in distribution.files or ()
        )
    )


def is_installed(module: str) -> bool:
    """Decided without importing it."""
    package = _package(module)
    if package in _ALWAYS_INSTALLED:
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
    return all(map(_was_put_by_an_installer, places))


def is_library(module: str) -> bool:
    return is_installed(module) and (
        is_foundation(module) or _package(module) not in _installed_from_a_folder()
    )


def version(module: str) -> str:
    """Of a library. Empty where an upgrade does not count as a change."""
    if is_foundation(module):
        return ""
    package = _package(module)
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:  # it is distributed under another name
        return " ".join(sorted(map(metadata.version, metadata.packages_distributions().get(package, ()))))
