"""One pool of threads for the kernels, and the BLAS pools held back so that they do not fight it."""

import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")


@functools.cache
def _blas() -> list[Any]:
    import scipy.linalg  # noqa: F401  (SciPy brings a BLAS of its own, found only once it is loaded)

    return ThreadpoolController().select(user_api="blas").lib_controllers


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="lindkit")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)

_lock = threading.Lock()
_held: list[list[int]] = []  # for each open `serial_blas`, the counts that the user had set


def count() -> int:
    """As many threads as BLAS may use, so that OMP_NUM_THREADS and threadpoolctl govern lindkit too."""
    with _lock:
        counts = _held[0] if _held else [library.num_threads for library in _blas()]
    return min(counts, default=os.cpu_count() or 1)


@contextmanager
def serial_blas() -> Iterator[None]:
    with _lock:
        _held.append(_held[0] if _held else [library.num_threads for library in _blas()])
        if len(_held) == 1:
            for library in _blas():
                library.set_num_threads(1)
    try:
        yield
    finally:
        with _lock:
            counts = _held.pop()
            if not _held:
                for library, threads in zip(_blas(), counts, strict=True):
                    library.set_num_threads(threads)


def blas_is_serial() -> bool:
    return bool(_held)


def each(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """[function(item) for item in items], shared among the threads."""
    workers = min(count(), len(items)) if len(items) > 1 else 1
    if workers == 1:
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    queue = iter(range(len(items)))

    def drain() -> None:
        for index in queue:
            results[index] = function(items[index])

    futures = [_pool().submit(drain) for _ in range(workers - 1)]
    try:
        drain()
    finally:
        # A helper that has not woken yet has nothing left to do.
        started = [future for future in futures if not future.cancel()]
        wait(started)
    for future in started:
        future.result()
    return results
