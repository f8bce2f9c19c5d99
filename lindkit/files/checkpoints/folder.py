"""The folder beside an output file that holds work in progress."""

import math
import os
import shutil
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import h5py

from lindkit.errors import InputError
from lindkit.files import tables, writing
from lindkit.files.checkpoints.signature import differences, doubt
from lindkit.files.disk import atomic, hdf5, interrupts
from lindkit.files.disk.locks import FileLock

SUFFIX = ".checkpoint"
INDEX = "checkpoint.h5"


def refuse_resume_without(output: Any, resume: bool) -> None:
    if resume and output is None:
        raise InputError("resume needs the output file of the run to go on with; got none")


class Checkpoints:
    """Owns `OUTPUT.checkpoint` while it is entered. The output itself is touched only at the end."""

    def __init__(self, output: Any, kind: str, every: float | None = None) -> None:
        self.output, self._kind, self._every = atomic.writable(output), kind, every
        # Beside a link's target, so that the last rename stays within one file system.
        target = Path(os.path.realpath(self.output)) if self.output.is_symlink() else self.output
        self.folder = target.with_name(target.name + SUFFIX)
        self.index = self.folder / INDEX
        self._set_aside = self.folder.with_name(self.folder.name + ".old")
        self._signature: dict[str, Any] = {}
        self._began, self._next = time.monotonic(), -math.inf
        # Beside the folder, so that it is held while that is set aside or removed.
        self._lock = FileLock(self.folder.with_name(self.folder.name + ".lock"))

    def find(self, signature: dict[str, Any], resume: bool) -> Path | None:
        """The file to go on from: the checkpoint, or else a finished output. It must be this problem's."""
        self._signature, self._resumes = signature, resume
        candidates = [self.index] + [self.output] * (not atomic.is_csv(self.output))
        found = next((path for path in candidates if resume and path.exists()), None)
        if found:
            with hdf5.opening(found) as file:
                if "signature" not in file.attrs:
                    raise InputError(
                        f"cannot resume: {found} was written by `save`, which does not record the problem that "
                        "it solves. Choose another output, or start afresh"
                    )
                saved, kind = hdf5.read_json(file, "signature"), file.attrs["kind"]
            if reason := doubt(saved, signature):
                raise InputError(
                    f"cannot resume: there is no telling whether {found} belongs to this problem, as {reason}. "
                    "It is left as it is, and lindkit.load reads it. Choose another output, or start afresh"
                )
            changed = differences(saved, signature) if kind == self._kind else ["kind of run"]
            if changed:
                raise InputError(
                    f"cannot resume: {found} belongs to a different problem (it differs in: {', '.join(changed)}). "
                    "Resume with the same problem and settings, or start afresh"
                )
        return found

    def __enter__(self) -> Self:
        try:
            if not self._lock.acquire():
                raise InputError(f"another run is writing {self.output}")
            if not self._resumes and self.index.exists():
                shutil.rmtree(self._set_aside, ignore_errors=True)
                atomic.rename(self.folder, self._set_aside)
                warnings.warn(
                    f"starting afresh; the old checkpoint is kept as {self._set_aside} until this run ends",
                    stacklevel=2,
                )
            self.folder.mkdir(exist_ok=True)
            atomic.sync_folder(self.folder.parent)
            for stale in self.folder.glob("*" if not self.index.exists() else ".*.tmp"):
                if stale.suffix in (".h5", ".tmp"):
                    stale.unlink()
        except BaseException as error:
            self._lock.release()
            if isinstance(error, OSError):
                raise InputError(f"cannot use the folder {self.folder}: {error.strerror}") from None
            raise
        return self

    def __exit__(self, *exception: Any) -> None:
        with suppress(OSError):
            self.folder.rmdir()  # if nothing was saved
        self._lock.release()

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    @contextmanager
    def _creating(self, path: Path) -> Iterator[h5py.File]:
        with hdf5.creating(path, self._kind, self.folder) as file:
            hdf5.write_json(file, "signature", self._signature)
            yield file

    @contextmanager
    def saving(self) -> Iterator[h5py.File]:
        began = time.monotonic()
        with self._creating(self.index) as file:
            yield file
        now = time.monotonic()
        # A kill then loses, and writing costs, about a twentieth of the time.
        pause = max(min((now - self._began) / 20, 300), 1, 20 * (now - began))
        self._next = now + (pause if self._every is None else self._every)

    def write_output(self, result: Any, extend: Callable[[h5py.File], None] | None = None) -> None:
        """extend: adds to an HDF5 file what a later resume needs."""
        if atomic.is_csv(self.output):
            tables.write_csv(self.output, self._kind, result, self.folder)
        else:
            with self._creating(self.output) as file:
                writing.WRITERS[self._kind](file, result)
                if extend:
                    extend(file)

    def remove(self) -> None:
        with interrupts.shielded():
            for folder in (self.folder, self._set_aside):
                # First, so that a kill now leaves no index of files that are gone.
                with suppress(OSError):
                    (folder / INDEX).unlink()
                shutil.rmtree(folder, ignore_errors=True)

    def explained(self, error: BaseException, progress: str) -> BaseException:
        """The exception to raise in place of `error`, once the work is saved."""
        kept = f"The work {progress} is saved in {self.folder}"
        if isinstance(error, KeyboardInterrupt):
            message = f"{kept}. To go on, repeat the command with --resume (in Python, resume=True)"
            return interrupts.Interrupted(interrupts.number_of(error), message)
        error.add_note(f"{kept}, which lindkit.load and `lindkit plot` read")
        return error
