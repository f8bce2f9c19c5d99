"""How Numba compiles the kernels: cached, open to Ctrl-C, and whatever the state of its switch for debugging."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from lindkit.machine.kernels.cache import KernelCache, remove_numbas_files

_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}

remove_numbas_files(Path(__file__).parent)


class _HeldSignals(event.Listener):
    """Runs their handlers between the compiler's passes, as LLVM's callbacks and destructors drop exceptions."""

    def __init__(self) -> None:
        self._waiting: list[Callable[[], Any]] = []

    @contextmanager
    def holding(self) -> Iterator[None]:
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                stack.callback(self._deliver)
                stack.enter_context(event.install_listener("numba:run_pass", self))
                for number in (signal.SIGINT, signal.SIGTERM):
                    if callable(handler := signal.getsignal(number)):
                        stack.callback(signal.signal, number, handler)
                        signal.signal(number, partial(self._hold, handler))
            yield

    def _hold(self, handler: Callable[..., Any], number: int, frame: Any) -> None:
        self._waiting.append(partial(handler, number, frame))

    def _deliver(self) -> None:
        while self._waiting:
            self._waiting.pop(0)()

    def on_start(self, _: Any) -> None:
        self._deliver()

    def on_end(self, _: Any) -> None:
        pass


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
        self._cache = KernelCache(self.py_func, self.targetoptions)

    def compile(self, signature: Any) -> Any:
        with _jit_enabled(), _HeldSignals().holding():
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
