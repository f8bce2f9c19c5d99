"""A digest of a value and of all that it can reach, which is the same in every process.

Each value is taken apart into others, down to numbers and text. The user's functions, classes and modules come
apart too, while a library's stand for themselves. What does not come apart is `Incomparable`, never left out.
"""

import builtins
import copyreg
import functools
import hashlib
import io
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from types import CellType, CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp

from lindkit.machine import ownership
from lindkit.sweeps import bytecode

_PLAIN = (type(None), type(...), type(NotImplemented), bool, int, float, complex, str)
_LOCKS = (type(threading.Lock()), type(threading.RLock()))
# The last that hands over an object's data as plain bytes.
_PICKLE_PROTOCOL = 4
# Python's own notes on a class, which depend on how it was loaded and on what has been done with it.
_CLASS_NOTES = {
    *("__dict__", "__weakref__", "__module__", "__doc__", "__firstlineno__", "__slotnames__", "_abc_impl"),
    *("__annotations__", "__annotate_func__", "__annotations_cache__", "__orig_bases__", "__parameters__"),
    *("__dataclass_fields__", "__dataclass_params__"),
}
# With these, code reaches what it does not name: anything at all, or any attribute of a module.
_REACH_ANYTHING = (eval, exec, globals, __import__)
_IMPORT_ANYTHING = {"import_module", "run_path", "run_module", "exec_module", "_getframe"}
_REACH_ANY_ATTRIBUTE = {"getattr", "hasattr", "vars", "dir", "__dict__", "attrgetter", "methodcaller"}
_READ_THE_ENVIRONMENT = {"environ", "getenv"}
_READ_A_FILE = {
    *("load", "loadtxt", "genfromtxt", "fromfile", "load_npz", "loadmat", "mmread", "qload", "load_problem"),
    *("read", "readline", "readlines", "read_text", "read_bytes", "read_csv"),
}


class Incomparable(Exception):
    """There is no telling whether a value is what it was in another process."""


class Fingerprint:
    def __init__(self, own_module: str = "") -> None:
        """own_module: one whose package is the user's, even if it is installed."""
        self._own_package = "" if ownership.is_foundation(own_module) else own_module.partition(".")[0]
        self._is_library = functools.cache(self._decide_library)
        self._version = functools.cache(ownership.version)
        self._digests: dict[int, tuple[Any, str]] = {}  # each value is kept, so that its id stays its own
        self._modules: list[ModuleType] = []
        self._names: set[str] = set()  # any that the user's code may look up in those
        #: The digests of the variables that the user's code reads, by name.
        self.variables: dict[str, list[str]] = {}

    def of(self, value: Any) -> str:
        digests, seen = [self._variable("", value)], set()
        # An attribute may lead to more code, which names more attributes.
        while unseen := [place for place in self._attributes() if place not in seen]:
            seen.update(unseen)
            digests += [self._variable(name, vars(module)[name]) for module, name in unseen]
            digests += [f"{self._modules.index(module)}.{name}" for module, name in unseen]
        return self._digest(digests)

    def _attributes(self) -> Iterator[tuple[ModuleType, str]]:
        takes_any = self._names & _REACH_ANY_ATTRIBUTE
        for module in self._modules:
            for name in sorted(vars(module)):
                if name == "__getattr__" or (
                    not name.startswith("__") and (takes_any or name in self._names)
                ):
                    yield module, name

    def _decide_library(self, module: str) -> bool:
        return module.partition(".")[0] != self._own_package and ownership.is_library(module)

    def _variable(self, name: str, value: Any) -> str:
        try:
            digest = self._digest(value)
        except Incomparable:
            raise
        except Exception as error:  # taking an object apart runs its own code
            raise Incomparable(f"{name or 'a value'} cannot be compared ({error})") from None
        if name:
            self.variables.setdefault(name, []).append(digest)
        return digest

    def _digest(self, value: Any) -> str:
        if type(value) in _PLAIN:
            return hex(value) if type(value) is int else ascii(value)
        if type(value) is bytes:
            return f"bytes {hashlib.sha256(value).hexdigest()}"
        if id(value) not in self._digests:
            self._digests[id(value)] = value, f"cycle {len(self._digests)}"
            parts = "\n".join(map(self._digest, self._parts(value)))
            self._digests[id(value)] = value, f"parts {hashlib.sha256(parts.encode()).hexdigest()}"
        return self._digests[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        kind = type(value)
        if kind in (list, tuple):
            return [kind.__name__, *value]
        if kind in (dict, MappingProxyType):
            return ["dict", *value.keys(), *value.values()]
        if kind in (set, frozenset):
            return ["set", *sorted(map(self._digest, value))]
        if kind is np.ndarray:
            data = value.tolist() if value.dtype.hasobject else hashlib.sha256(value.tobytes()).hexdigest()
            return ["array", str(value.dtype), value.shape, data]
        if kind is CodeType:
            return ["code", *bytecode.behaviour(value)]
        if kind is FunctionType:
            return self._function_parts(value)
        if isinstance(value, type):
            return self._class_parts(value)
        if isinstance(value, ModuleType):
            return self._module_parts(value)
        return self._object_parts(value)

    def _library_name(self, module: str, name: str) -> list[Any]:
        """With the package only, as an upgrade may move it to another module."""
        package = module.partition(".")[0]
        return ["library", package, self._version(package), name]

    def _function_parts(self, function: FunctionType) -> list[Any]:
        code, module = function.__code__, function.__globals__.get("__name__") or ""
        cells = dict(zip(code.co_freevars, map(_contents, function.__closure__ or ()), strict=True))
        defaults = [function.__defaults__, function.__kwdefaults__]
        if self._is_library(module):
            name = [*self._library_name(module, code.co_qualname), module]
            is_made_to_order = "<locals>" in code.co_qualname and not self._is_exported(function)
            return [*name, cells, defaults, vars(function)] if is_made_to_order else name
        known = vars(builtins) | function.__globals__
        read = {name: known[name] for name in bytecode.global_names(code) if name in known} | cells
        read.pop("__name__", None)  # "__main__" or not, by how the script was started
        names = bytecode.all_names(code)
        _refuse_unnamed_reach(code, names, read)
        self._names |= names
        modules = [self._imported(each, function) for each in bytecode.imports(code)]
        variables = {name: self._variable(name, value) for name, value in read.items()}
        held = [*read.values(), *(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        texts = bytecode.texts(code) | {
            os.fspath(each) for each in held if isinstance(each, str | os.PathLike)
        }
        outside = {name: self._variable(name, value) for name, value in _read_outside(names, sorted(texts))}
        return ["function", code, defaults, vars(function), variables, modules, outside]

    def _is_exported(self, value: Any) -> bool:
        """Whether a library holds it under its own name."""
        name, module = getattr(value, "__qualname__", ""), getattr(value, "__module__", None) or ""
        found = functools.reduce(
            lambda at, part: getattr(at, part, None), name.split("."), sys.modules.get(module)
        )
        return found is value and self._is_library(module)

    def _imported(self, statement: bytecode.Import, function: FunctionType) -> Any:
        if not statement.level and self._is_library(statement.module):
            return self._library_name(statement.module, "")
        try:
            return __import__(
                statement.module, function.__globals__, None, statement.names or (), statement.level
            )
        except ImportError as error:
            raise Incomparable(f"{function.__name__} imports what is missing here ({error})") from None

    def _class_parts(self, cls: type) -> list[Any]:
        if self._is_exported(cls) or cls.__module__ == "builtins":
            return self._library_name(cls.__module__, cls.__qualname__)
        members = {name: member for name, member in vars(cls).items() if name not in _CLASS_NOTES}
        return ["class", cls.__qualname__, type(cls), cls.__bases__, members]

    def _module_parts(self, module: ModuleType) -> list[Any]:
        if self._is_library(module.__name__):
            return self._library_name(module.__name__, module.__name__)
        self._modules.append(module)
        return ["module", len(self._modules)]

    def _object_parts(self, value: Any) -> list[Any]:
        if (essence := _essence(value)) is not None:
            return [type(value), *essence]
        reducer = copyreg.dispatch_table.get(type(value))
        recipe = reducer(value) if reducer else value.__reduce_ex__(_PICKLE_PROTOCOL)
        if isinstance(recipe, str):
            return self._named_parts(value, recipe)
        parts = [type(value), *(list(part) if isinstance(part, Iterator) else part for part in recipe)]
        # The user's class may keep from pickle what its methods still read.
        return (
            parts if self._is_library(type(value).__module__) else [*parts, getattr(value, "__dict__", None)]
        )

    def _named_parts(self, value: Any, name: str) -> list[Any]:
        """Of what pickle only names, such as a compiled function or one under `functools.cache`."""
        if hasattr(value, "__wrapped__"):
            return [value.__wrapped__]
        if self._is_exported(value):
            return self._library_name(value.__module__, name)
        for module, members in list(sys.modules.items()):
            if getattr(members, "__dict__", {}).get(name) is value and self._is_library(module):
                return self._library_name(module, name)
        raise TypeError(f"the code of {name} is out of sight")


def _essence(value: Any) -> list[Any] | None:
    """Of an object that pickle refuses, or shows with what merely using it has changed. Otherwise None."""
    package = str(type(value).__module__).partition(".")[0]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, property):
        return [value.fget, value.fset, value.fdel]
    if isinstance(value, functools.cached_property):
        return [value.func]
    if isinstance(value, _LOCKS) or _only_writes(value):
        return []
    if package == "scipy" and sp.issparse(value):
        entries = sp.coo_array(value, copy=True)
        entries.sum_duplicates()
        return [entries.shape, np.array(entries.coords, dtype=np.int64), entries.data]
    if package == "qutip" and type(value).__name__ == "Qobj":
        return [value.dims, value.superrep, value.data]
    if package == "numba" and hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    return None


def _contents(cell: CellType) -> Any:
    with suppress(ValueError):  # not assigned yet
        return cell.cell_contents
    return CellType


def _only_writes(value: Any) -> bool:
    """A log or a terminal, from which nothing flows into a result."""
    is_standard = any(value is stream for stream in (sys.stdout, sys.stderr))
    return is_standard or (isinstance(value, io.IOBase) and value.writable() and not value.readable())


def _refuse_unnamed_reach(code: CodeType, names: set[str], read: dict[str, Any]) -> None:
    found = [name for name, value in read.items() if any(value is each for each in _REACH_ANYTHING)]
    found += sorted(names & _IMPORT_ANYTHING) + ["sys.modules"] * ({"sys", "modules"} <= names)
    if found:
        raise Incomparable(f"{code.co_name} uses {found[0]}, which hides what it reads")


def _read_outside(names: set[str], texts: list[str]) -> Iterator[tuple[str, str | None]]:
    """The variables of the environment and the files that a function both has a way to read and names."""
    for text in texts:
        if names & _READ_THE_ENVIRONMENT and text.isidentifier() and text in os.environ:
            yield text, os.environ[text]
        if names & _READ_A_FILE and os.path.isfile(text):
            with open(text, "rb") as stream:
                yield text, hashlib.file_digest(stream, "sha256").hexdigest()
