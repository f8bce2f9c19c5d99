"""A file either stays as it was or is replaced whole."""

import os
import secrets
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from lindkit.errors import InputError, SolverError

HDF5 = (".h5", ".hdf5")
RESULT_SUFFIXES = (*HDF5, ".csv")
# Windows' ERROR_ACCESS_DENIED and ERROR_SHARING_VIOLATION, which a reader or a virus scanner causes.
_IN_USE = (5, 32)
# In seconds, and ten in all: long enough for a reader to load a checkpoint.
_PAUSES_FOR_A_READER = [0.01 * 2**doublings for doublings in range(10)]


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


def sync_folder(folder: Path) -> None:
    """Put its list of names on the disk. Windows and some network file systems have no way to."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def rename(source: Path, target: Path) -> None:
    """Patient with readers, and on the disk when it returns, so that what it supersedes may be removed."""
    for pause in (*_PAUSES_FOR_A_READER, None):
        try:
            os.replace(source, target)
            break
        except OSError as error:
            if pause is None or getattr(error, "winerror", None) not in _IN_USE:
                raise
            time.sleep(pause)
    sync_folder(target.parent)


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
        rename(temporary, target)
    except OSError as error:
        raise write_failure(path, error) from None
    finally:
        with suppress(OSError):
            temporary.unlink()
