"""The thread counts of the loaded BLAS libraries: reading them, overriding them, and giving them back."""

import functools
import sys
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from threadpoolctl import ThreadpoolController


class Library(NamedTuple):
    get_count: Callable[[], int]
    set_count: Callable[[int], Any]
    is_per_thread: bool  # whether a count holds only in the thread that set it


def _library(controller: Any) -> Library:
    api, set_count = controller.internal_api, controller.set_num_threads
    on_openmp = api == "openblas" and controller.threading_layer == "openmp"
    if api == "openblas" and not on_openmp:
        # threadpoolctl reserves this pool for the first thread that sets it, and ignores the others. Runs
        # end on any thread and must leave that right to the user, so they call OpenBLAS themselves.
        getter = next(name for name in controller.check_symbols if hasattr(controller.dynlib, name))
        set_count = getattr(controller.dynlib, getter.replace("_get_", "_set_"))
    # Microsoft's OpenMP has one count for the process.
    is_per_thread = api == "mkl" or (on_openmp and sys.platform != "win32")
    return Library(controller.get_num_threads, set_count, is_per_thread)


@functools.cache
def libraries() -> list[Library]:
    import scipy.linalg  # noqa: F401  (SciPy brings a BLAS of its own, found only once it is loaded)

    found = ThreadpoolController().select(user_api="blas").lib_controllers
    return [_library(controller) for controller in found if controller.num_threads]


class Overrides:
    """Counts asked of some libraries. The lowest holds, and the user's own returns after the last."""

    def __init__(self, of: list[Library]) -> None:
        self._libraries = of
        self._asked: list[int] = []
        self._imposed: int | None = None
        self._users = [0] * len(of)

    def users_counts(self) -> list[int]:
        """A count other than the imposed one is the user's, even if it was set in the middle of a run."""
        counts = [library.get_count() for library in self._libraries]
        return [
            users if count == self._imposed else count
            for users, count in zip(self._users, counts, strict=True)
        ]

    def add(self, count: int) -> None:
        self._asked.append(count)
        self._impose()

    def remove(self, count: int) -> None:
        self._asked.remove(count)
        self._impose()

    def _impose(self) -> None:
        lowest = min(self._asked, default=None)
        if lowest == self._imposed:
            return
        self._users, self._imposed = self.users_counts(), lowest
        for library, users in zip(self._libraries, self._users, strict=True):
            library.set_count(lowest or users)


@functools.cache
def _of_process() -> Overrides:
    return Overrides([library for library in libraries() if not library.is_per_thread])


_this_thread = threading.local()


def of_this_thread() -> Overrides:
    if not hasattr(_this_thread, "overrides"):
        _this_thread.overrides = Overrides([library for library in libraries() if library.is_per_thread])
    overrides: Overrides = _this_thread.overrides
    return overrides


def in_reach() -> tuple[Overrides, Overrides]:
    """Those that govern the calling thread. The first is shared, so the caller holds a lock."""
    return _of_process(), of_this_thread()
