"""One pool of threads for the kernels, and the BLAS pools held back so that they do not fight it."""

import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, contextmanager, suppress
from queue import SimpleQueue
from typing import Any, TypeVar

from lindkit.machine import blas

T = TypeVar("T")
R = TypeVar("R")

# For a BLAS that cannot be asked, such as Apple's Accelerate. Its own variable comes first.
_COUNT_VARIABLES = ("VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS")


class _Pool:
    """Daemon threads. A ThreadPoolExecutor takes no work once the main thread has ended."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[tuple[Callable[[], None], Future[None]]] = SimpleQueue()
        self._size = 0
        self._growing = threading.Lock()

    def share(self, job: Callable[[], None], helpers: int) -> list[Future[None]]:
        """Offer the job to this many threads, or to as many as the system grants."""
        with self._growing, suppress(RuntimeError):
            while self._size < helpers:
                threading.Thread(target=self._serve, name=f"lindkit_{self._size}", daemon=True).start()
                self._size += 1
        futures: list[Future[None]] = [Future() for _ in range(min(helpers, self._size))]
        for future in futures:
            self._jobs.put((job, future))
        return futures

    def _serve(self) -> None:
        blas.of_this_thread().add(1)
        while True:
            self._run(*self._jobs.get())

    @staticmethod
    def _run(job: Callable[[], None], future: Future[None]) -> None:
        if future.set_running_or_notify_cancel():
            try:
                job()
            except BaseException as error:
                future.set_exception(error)
            else:
                future.set_result(None)


_pool = functools.cache(_Pool)

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)

_lock = threading.Lock()
_serial: list[int] = []  # an entry for each open `serial_blas`
_limits: list[int] = []  # and for each open `limited`


def count() -> int:
    """As many threads as BLAS may use, so that OMP_NUM_THREADS and threadpoolctl govern lindkit too."""
    with _lock:
        counts = _limits or [each for overrides in blas.in_reach() for each in overrides.users_counts()]
        return min(counts) if counts else _count_without_blas()


def _count_without_blas() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for name in _COUNT_VARIABLES:
        outermost = os.environ.get(name, "").split(",")[0].strip()  # OpenMP lists a count for each level
        if outermost.isdecimal() and int(outermost):
            return min(int(outermost), cores)
    return cores


@contextmanager
def _holding(entries: list[int], threads: int) -> Iterator[None]:
    with _lock:
        in_reach = blas.in_reach()
        entries.append(threads)
        for overrides in in_reach:
            overrides.add(threads)
    try:
        yield
    finally:
        with _lock:
            entries.remove(threads)
            for overrides in in_reach:
                overrides.remove(threads)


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

    futures = _pool().share(drain, workers - 1)
    try:
        drain()
    finally:
        # A helper that has not woken yet has nothing left to do.
        started = [future for future in futures if not future.cancel()]
        wait(started)
    for future in started:
        future.result()
    return results
