"""Bad input, as both a QuTiP script and a lindkit script catch it; and the warning for what goes to QuTiP."""

import inspect
import warnings

from lindkit.errors import InputError


class InputTypeError(InputError, TypeError):
    """Where QuTiP raises a TypeError."""


class OptionError(InputError, KeyError):
    """Where QuTiP raises a KeyError."""

    def __str__(self) -> str:
        return str(self.args[0])  # a KeyError would quote it


class FallbackWarning(UserWarning):
    """lindkit cannot solve this call, so QuTiP does."""


def warn_of_fallback(reason: Exception | str) -> None:
    warn_script(f"QuTiP solves this call, since lindkit cannot: {reason}", FallbackWarning)


def warn_script(message: str, category: type[Warning]) -> None:
    """At the first line outside lindkit."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("lindkit."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
