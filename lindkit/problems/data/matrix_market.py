"""The Matrix Market text format, read strictly: a count or a number that is off is an error."""

import io
import re
from typing import Any

import numpy as np

from lindkit.errors import InputError
from lindkit.machine import memory
from lindkit.problems.data.sparse_forms import checked_shape, from_entries
from lindkit.problems.text import decode, quoted

_BANNER = re.compile(
    r"\s*%%?matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|(?:unsigned-)?integer|complex|pattern)"
    r"\s+(general|symmetric|skew-symmetric|hermitian)\s*",
    re.ASCII,
)
# Fortran writes 1.0D+00 or 1.0Q+00, and drops the letter from an exponent of three digits: 1.0-100.
_FORTRAN_EXPONENT = re.compile(r"(?<=[0-9.])(?:[DdQq](?=[+-]?[0-9])|(?=[+-][0-9]{3}(?!\S)))")
_BYTES_PER_CHARACTER = 16


def read_matrix_market(data: bytes) -> Any:
    memory.require(_BYTES_PER_CHARACTER * len(data), "reading this file", "save it as .npz")
    stream = io.StringIO(decode(data).lstrip())
    first = stream.readline().strip()
    if not (banner := _BANNER.fullmatch(first.lower())):
        raise InputError(
            f"line 1 must be like '%%MatrixMarket matrix coordinate real general'; got {quoted(first)}"
        )
    layout, field, symmetry = banner.groups()
    listed = layout == "coordinate"
    sizes = next((line.split() for line in stream if line.strip() and line.lstrip()[0] != "%"), [])
    if len(sizes) != 2 + listed or not all(size.isdecimal() and len(size) < 19 for size in sizes):
        raise InputError(
            f"the line of sizes must hold {2 + listed} whole numbers; got {quoted(' '.join(sizes))}"
        )
    m, n = shape = checked_shape([int(size) for size in sizes[:2]])
    if (symmetry != "general" and m != n) or (field == "pattern" and not listed):
        raise InputError(f"a {m} × {n} {layout} matrix cannot be {field} and {symmetry}")
    skew = symmetry == "skew-symmetric"
    count = int(sizes[2]) if listed else m * n if symmetry == "general" else m * (m + 1) // 2 - skew * m
    width = 2 * listed + {"complex": 2, "pattern": 0}.get(field, 1)
    table = _numbers(stream)
    if table.shape != (count, width) and (count or table.size):
        raise InputError(
            f"the header promises {count:,} lines of {width} numbers; got {len(table):,} of {table.shape[1]}"
        )
    table = table.reshape(count, width)
    rows: np.ndarray
    columns: np.ndarray
    if listed:
        rows, columns = table[:, 0] - 1, table[:, 1] - 1
    else:
        columns, rows = np.divmod(np.arange(count), m) if symmetry == "general" else np.triu_indices(m, skew)
    values = np.ones(count) if field == "pattern" else table[:, -1]
    if field == "complex":
        values = table[:, -2] + 1j * values
    if symmetry != "general":
        if (rows < columns).any() and (rows > columns).any():
            raise InputError(f"a {symmetry} file must list one triangle of the matrix; got entries in both")
        off = rows != columns
        mirrored = -values[off] if skew else values[off].conj() if symmetry == "hermitian" else values[off]
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
        values = np.append(values, mirrored)
    return from_entries(shape, rows, columns, values)


def _numbers(stream: io.StringIO) -> np.ndarray:
    start = stream.tell()
    if not any(line.partition("%")[0].strip() for line in stream):
        return np.empty((0, 1))  # as `loadtxt` would, but with no warning
    stream.seek(start)
    try:
        return np.loadtxt(stream, comments="%", ndmin=2)
    except ValueError:  # only now, as the rewriting takes longer than the reading
        stream.seek(start)
        return np.loadtxt((_FORTRAN_EXPONENT.sub("e", line) for line in stream), comments="%", ndmin=2)
