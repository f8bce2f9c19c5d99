"""A file either stays as it was or is replaced whole."""

import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from lindkit.errors import InputError, SolverError

HDF5 = (".h5", ".hdf5")
RESULT_SUFFIXES = (*HDF5, ".csv")


def is_csv(path: Path) -> bool:
    return path.suffix.lower() == ".csv"


def as_path(given: Any) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"a path must be text or a pathlib.Path; got {type(given).__name__}")
    return Path(given)


def _temporary(path: Path, folder: Path) -> Path:
    return folder / f".{path.name[:64]}.{secrets.token_hex(4)}.tmp"


def writable(given: Any, suffixes: Sequence[str] = RESULT_SUFFIXES) -> Path:
    """The path, once a trial has shown that a file can be put there."""
    path = as_path(given)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"the name of the output must end in {' or '.join(suffixes)}; got {str(path)!r}")
    try:
        target = Path(os.path.realpath(path))
        if not target.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}")
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise InputError(
                f"cannot write {path}: it is {'read-only' if target.is_file() else 'not a file'}"
            )
        trial = _temporary(target, target.parent)
        try:
            trial.write_bytes(b"lindkit")
        finally:
            trial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return path


def write_failure(path: Path, error: OSError) -> SolverError:
    return SolverError(f"writing {path} failed: {error.strerror or error}. Earlier files are unharmed")


@contextmanager
def replacing(path: Path, scratch: Path | None = None) -> Iterator[Path]:
    """A temporary path, whose file takes the place of `path` once it is whole and on the disk.

    scratch: a folder for it on the same file system, where a killed process leaves no litter.
    """
    target = Path(os.path.realpath(path))
    temporary = _temporary(target, scratch or target.parent)
    try:
        yield temporary
        with temporary.open("r+b") as stream:
            os.fsync(stream.fileno())
        with suppress(OSError):
            temporary.chmod(target.stat().st_mode)
        os.replace(temporary, target)
    except OSError as error:
        raise write_failure(path, error) from None
    finally:
        with suppress(OSError):
            temporary.unlink()
