"""The `progress` keyword: nothing, a bar on standard error, or the user's own function."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from lindkit.errors import InputError


@contextmanager
def reporter(progress: Any, label: str) -> Iterator[Callable[..., Any]]:
    """A function to call with the fraction that is done, and perhaps a remark for the bar."""
    if callable(progress):
        yield lambda fraction, remark="": progress(fraction)
    elif progress is None or progress is False:
        yield lambda fraction, remark="": None
    elif progress is True:
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(label, total=1.0)
            yield lambda fraction, remark="": bar.update(
                task, completed=fraction, description=remark or label
            )
    else:
        raise InputError(f"progress must be True, False or a function of the fraction done; got {progress!r}")
