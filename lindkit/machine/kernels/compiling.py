"""How Numba compiles the kernels, whatever the state of its disk cache and of its switch for debugging."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _OptionalCache(FunctionCache):
    """A cache only saves time, so one that is full, unreadable or damaged counts as empty."""

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(signature, target_context)
        except Exception:  # unpickling a damaged file may raise anything
            self._forget()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:
            # The index is written first, and may now name a file of older code.
            self._forget()

    def _forget(self) -> None:
        with suppress(OSError):
            self.flush()


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for the user's own functions: explicit vectors have no meaning in Python."""
    with global_compiler_lock:
        disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = disabled


class _Kernel(CPUDispatcher):
    def enable_caching(self) -> None:
        with suppress(RuntimeError, OSError):  # neither the installation nor the home folder is writable
            self._cache = _OptionalCache(self.py_func)

    def compile(self, signature: Any) -> Any:
        with _jit_enabled():
            return super().compile(signature)


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """An entry point: cached on disk where there is a place for it, and free of the GIL."""
    with _jit_enabled():
        compiled = _Kernel(function, targetoptions={**_OPTIONS, "nogil": True, **options})
    compiled.enable_caching()
    return compiled


def lean_kernel(function: Callable[..., Any]) -> Any:
    """One that allocates nothing, and so need not count the references to its arrays' slices."""
    return kernel(function, _nrt=False)


def helper(function: Callable[..., Any]) -> Any:
    """A piece of a kernel. Without wrappers it compiles faster; Python cannot call it."""
    with _jit_enabled():
        return numba.jit(function, **_OPTIONS, no_cpython_wrapper=True, forceinline=True)


class _Piece(CPUDispatcher):
    """Numba would compile it again for each constant that it is called with."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)


def _piece(function: Callable[..., Any], fastmath: set[str]) -> Any:
    options = {**_OPTIONS, "no_cpython_wrapper": True, "fastmath": fastmath, "_nrt": False}
    with _jit_enabled():
        return _Piece(function, targetoptions=options)


def reduction(function: Callable[..., Any]) -> Any:
    """A piece of a kernel whose sums may be reordered and fused, which lets LLVM use vectors for them."""
    return _piece(function, {"reassoc", "contract"})


def fused(function: Callable[..., Any]) -> Any:
    """The same with its sums in order, for loops that are too short to gain from vectors."""
    return _piece(function, {"contract"})
