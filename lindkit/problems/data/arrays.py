"""Operators and kets from .npy, .npz and .mtx files.

No header is believed before it is checked against the data, and nothing is unpickled.
"""

import io
import math
import zipfile
import zlib
from collections.abc import Mapping
from typing import IO, Any

import numpy as np

from lindkit.errors import InputError, suggestion
from lindkit.machine import memory
from lindkit.problems import limits
from lindkit.problems.data.matrix_market import read_matrix_market
from lindkit.problems.data.npy_header import read_header
from lindkit.problems.data.sparse_forms import from_dense, from_saved_form
from lindkit.problems.text import quoted

# How zipfile, zlib and the header's reader report a damaged file.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error),
    *(ArithmeticError, EOFError, LookupError, OSError, RuntimeError, TypeError, ValueError),
)
# Room for the complex, indexed copy of what was read.
_GROWTH = 6


class ArrayFiles:
    def __init__(self, files: Mapping[str, bytes]) -> None:
        self._files = files
        self._read: dict[tuple[str, str | None], Any] = {}
        self._unpacked_bytes = 0

    def read(self, name: str, member: str | None = None) -> Any:
        """A finite, complex COO array; a vector comes as one column."""
        if name not in self._files:
            raise InputError("there is no such file among the problem's data files")
        if (name, member) not in self._read:
            try:
                # What overflows is refused as not finite.
                with np.errstate(all="ignore"):
                    self._read[name, member] = self._parse(name.lower(), self._files[name], member)
            except InputError:
                raise
            except _DAMAGE as error:
                raise InputError(f"the file is damaged or cut short: {quoted(error, 100)}") from None
        return self._read[name, member]

    def _parse(self, name: str, data: bytes, member: str | None) -> Any:
        if not name.endswith((".npy", ".npz", ".mtx")):
            raise InputError("load reads .npy, .npz and .mtx files")
        if data.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                return self._from_archive(archive, member)
        if member is not None:
            raise InputError(f"only an .npz archive holds named arrays; got the name {quoted(member)}")
        if name.endswith(".mtx"):
            return read_matrix_market(data)
        return from_dense(self._array(io.BytesIO(data), len(data)))

    def _from_archive(self, archive: zipfile.ZipFile, member: str | None) -> Any:
        members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}

        def array(key: str) -> np.ndarray:
            if key not in members:
                raise InputError(f"the archive has no array {quoted(key)}{suggestion(key, members)}")
            info = members[key]
            # zipfile cannot stop the other methods at a given size.
            if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError("the archive must be packed as numpy.savez or savez_compressed does it")
            with archive.open(info) as stream:
                return self._array(stream, info.file_size)

        if member is None and {"format", "shape", "data"} <= members.keys():
            return from_saved_form(array)
        if member is None and len(members) != 1:
            names = ", ".join(map(quoted, list(members)[:10])) or "no arrays"
            raise InputError(f"the archive holds {names}: choose one with load(file, 'name')")
        return from_dense(array(next(iter(members)) if member is None else member))

    def _array(self, stream: IO[bytes], stored_bytes: int) -> np.ndarray:
        self._unpacked_bytes += stored_bytes
        limits.check(
            "the unpacked size of a problem's arrays in bytes", self._unpacked_bytes, limits.DATA_BYTES
        )
        memory.require(_GROWTH * stored_bytes, "reading this array", "save it as a sparse matrix")
        content = stream.read(stored_bytes)
        shape, fortran_order, dtype, start = read_header(content)
        count, present = math.prod(shape), len(content) - start
        if min(shape, default=0) < 0 or count * dtype.itemsize != present:
            raise InputError(f"the header promises the shape {quoted(shape)}, but {present:,} bytes follow")
        flat = np.frombuffer(content, dtype, count, start)
        return flat.reshape(shape, order="F" if fortran_order else "C")
