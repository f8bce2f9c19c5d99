"""A long factorisation in a thread of its own, so that the waiting one can be interrupted."""

import ctypes
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

_POLL = 0.05  # seconds. On Windows, or if another thread takes the signal, a wait does not end by itself


def factored(factorise: Callable[[], Any]) -> Callable[[np.ndarray], np.ndarray]:
    """The `solve` of its result. After an interrupt, the factorisation runs to its end and is thrown away.

    SciPy frees SuperLU's factors only in the thread that made them, so that thread stays until they are dropped.
    """
    factors: list[Any] = []
    failures: list[Exception] = []
    done, dropped = threading.Event(), threading.Event()

    def keep() -> None:
        with _thread_state_held():
            try:
                factors.append(factorise())
            except Exception as error:
                failures.append(error)
            done.set()
            dropped.wait()
            factors.clear()

    def solve(b: np.ndarray) -> np.ndarray:
        return factors[0].solve(b)

    def drop() -> None:
        dropped.set()
        if done.is_set():
            thread.join()  # so that the next factors find the memory free

    thread = threading.Thread(target=keep, name="lindkit_lu", daemon=True)
    release = weakref.finalize(solve, drop)
    try:
        try:
            thread.start()
        except RuntimeError:  # the system grants no more threads
            return factorise().solve
        while not done.wait(_POLL):
            pass
        if failures:
            raise failures.pop()
    except BaseException:
        release()
        raise
    return solve


@contextmanager
def _thread_state_held() -> Iterator[None]:
    """SciPy lists SuperLU's memory in the thread's state, which an exit or a fork would clear while it is in use."""
    state = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThreadState_GetDict", ctypes.pythonapi))()
    counting = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)
    counting(("Py_IncRef", ctypes.pythonapi))(state)
    try:
        yield
    finally:
        counting(("Py_DecRef", ctypes.pythonapi))(state)
