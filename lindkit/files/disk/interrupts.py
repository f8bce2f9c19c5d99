"""Ctrl-C and SIGTERM as one exception, which waits while a file is being written."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any


class Interrupted(KeyboardInterrupt):
    def __init__(self, number: int = signal.SIGINT, message: str = "") -> None:
        super().__init__(message)
        self.number = number


@dataclass
class _Watch(threading.local):
    received: int | None = None
    shields: int = 0


_watch = _Watch()


def _handle(number: int, frame: Any) -> None:
    _watch.received = number
    check()


def check() -> None:
    """Raise for a signal that has come. A destructor or a C callback may have swallowed the first try."""
    if _watch.received and not _watch.shields:
        raise Interrupted(_watch.received)


@contextmanager
def watching() -> Iterator[None]:
    """Take over the two signals, unless the program has its own plans for them."""
    taken = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                taken[number] = signal.signal(number, _handle)
    try:
        yield
    finally:
        for number, handler in taken.items():
            signal.signal(number, handler)
        if taken:
            _watch.received = None


@contextmanager
def shielded() -> Iterator[None]:
    """A signal that comes meanwhile is raised by the next `check`."""
    _watch.shields += 1
    try:
        yield
    finally:
        _watch.shields -= 1


def number_of(interrupt: BaseException) -> int:
    return getattr(interrupt, "number", signal.SIGINT)
