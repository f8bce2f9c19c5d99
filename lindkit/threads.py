"""One pool of threads for the kernels, and the BLAS pools held back so that they do not fight it."""

import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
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
_serial: list[int] = []  # an entry for each open `serial_blas`
_limits: list[int] = []  # and for each open `limited`
_users_counts: list[int] = []  # of each BLAS, from before the first of those


def count() -> int:
    """As many threads as BLAS may use, so that OMP_NUM_THREADS and threadpoolctl govern lindkit too."""
    with _lock:
        counts = _limits or (_users_counts if _serial else [library.num_threads for library in _blas()])
        return min(counts) if counts else os.cpu_count() or 1


@contextmanager
def _holding(entries: list[int], threads: int) -> Iterator[None]:
    def set_blas() -> None:
        for library, users in zip(_blas(), _users_counts, strict=True):
            library.set_num_threads(min(_serial + _limits, default=users))

    with _lock:
        is_repeat = threads in entries  # and so changes nothing
        if not _serial and not _limits:
            _users_counts[:] = [library.num_threads for library in _blas()]
        entries.append(threads)
        if not is_repeat:
            set_blas()
    try:
        yield
    finally:
        with _lock:
            entries.remove(threads)
            if threads not in entries:
                set_blas()


def serial_blas() -> AbstractContextManager[None]:
    return _holding(_serial, 1)


def limited(threads: int) -> AbstractContextManager[None]:
    """Give the process this many threads. Tasks that overlap may each ask, and end in any order."""
    return _holding(_limits, threads)


def blas_is_serial() -> bool:
    return bool(_serial)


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
