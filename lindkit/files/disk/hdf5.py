"""lindkit's HDF5 files: their header, their checksummed arrays, and errors that name the file."""

import io
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

import lindkit
from lindkit.errors import InputError, LindkitError
from lindkit.files.disk import atomic, interrupts

FORMAT_VERSION = 1


class _Sink(io.FileIO):
    """Hides a failed write from HDF5, which cannot close a file after one and may crash at exit."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


class Writer:
    """An open file, for one that is filled a little at a time."""

    def __init__(self, path: Path, kind: str) -> None:
        self._sink = _Sink(path, "w+")
        # The format of HDF5 1.10 has checksums on its metadata.
        self.file = h5py.File(self._sink, "w", libver=("v110", "v110"))
        self.file.attrs.update(
            format="lindkit", format_version=FORMAT_VERSION, kind=kind, lindkit_version=lindkit.__version__
        )

    def check(self) -> None:
        if self._sink.failure:
            raise self._sink.failure

    def close(self) -> None:
        with self._sink:
            try:
                self.file.close()
            finally:
                self.check()
            os.fsync(self._sink.fileno())


@contextmanager
def creating(path: Path, kind: str, scratch: Path | None = None) -> Iterator[h5py.File]:
    with interrupts.shielded(), atomic.replacing(path, scratch) as temporary:
        writer = Writer(temporary, kind)
        try:
            yield writer.file
        finally:
            writer.close()


def _reading(path: Path, stream: BinaryIO) -> h5py.File:
    """Through a stream, HDF5 takes no lock and shares nothing with the process's other handles on the file.

    Opened by name, the file would be refused wherever those have other flags.
    """
    try:
        return h5py.File(path, "r", driver="fileobj", fileobj=stream)
    except OSError:
        if h5py.is_hdf5(path):
            raise
    raise InputError(f"{path} is not an HDF5 file, or is cut short; lindkit reads no other results")


@contextmanager
def opening(path: Path) -> Iterator[h5py.File]:
    if not os.path.isfile(path):
        raise InputError(f"there is no file {path}")
    try:
        stream = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    try:
        with stream, _reading(path, stream) as file:
            if file.attrs.get("format") != "lindkit":
                raise InputError(f"{path} is an HDF5 file, but not one of lindkit's")
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this lindkit reads up to {FORMAT_VERSION}: upgrade it"
                )
            yield file
    except LindkitError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError, OverflowError) as error:
        raise InputError(f"{path} is damaged or cut short, and cannot be read: {error}") from None


def write_array(group: h5py.Group, name: str, values: Any) -> h5py.Dataset:
    array = np.asarray(values)
    if not array.size or not array.ndim:
        return group.create_dataset(name, data=array)
    rows = max(1, min(len(array), 2**22 // array[0].nbytes))
    return group.create_dataset(name, data=array, fletcher32=True, chunks=(rows, *array.shape[1:]))


def plain(value: Any) -> Any:
    """For `json.dumps`: what stands for a value that it does not know."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return repr(value)


def write_json(node: Any, name: str, value: Any) -> None:
    node.attrs[name] = json.dumps(value, default=plain)


def read_json(node: Any, name: str) -> Any:
    return json.loads(node.attrs[name])


def write_source(file: h5py.File, source: Any) -> None:
    """The problem file that a result came from, if there is one."""
    if source is None:
        return
    group = file.create_group("problem")
    group["text"] = source.text
    write_json(group, "name", source.name)
    write_json(group, "overrides", source.overrides)
    files = group.create_group("files")
    for index, (name, data) in enumerate(source.files.items()):
        write_json(write_array(files, str(index), np.frombuffer(data, np.uint8)), "name", name)
