"""What lindkit raises and warns."""

import difflib
import numbers
from collections.abc import Iterable
from typing import Any


class LindkitError(Exception):
    """The base of every error that lindkit raises on purpose."""

    #: Where a run without an output file failed on its way: the unfinished `Result`.
    result: Any = None


class InputError(LindkitError, ValueError):
    """An argument or a file is wrong, or asks for more than the machine has."""


class NotLindbladError(InputError):
    """The equation has no Hermitian Hamiltonian and jumps that lindkit can follow. Another solver may still take it."""


class SolverError(LindkitError, RuntimeError):
    """The input was accepted, but the computation could not be finished."""


class AccuracyWarning(UserWarning):
    """The result may be less accurate than was asked."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A hint to append to a message, or nothing where no known spelling is near."""
    near = difflib.get_close_matches(word, list(known), n=1)
    return f"; did you mean {near[0]!r}?" if near else ""


def checked_integer(value: Any, name: str, least: int) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be an integer of at least {least}; got {value!r}")
    return int(value)
