"""Arrays from a file, checked and put into one form: complex COO.

SciPy's compiled routines trust the indices that they are given, so these go through NumPy first.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from lindkit.errors import InputError
from lindkit.machine import memory
from lindkit.problems import limits
from lindkit.problems.text import quoted

_BYTES_PER_ENTRY = 64


def checked_shape(shape: Any) -> tuple[int, int]:
    if len(shape) not in (1, 2) or min(shape) < 1:
        raise InputError(f"needed a vector or a matrix; got the shape {quoted(tuple(map(int, shape)))}")
    limits.check("the dimension", max(shape), limits.DIMENSION)
    return int(shape[0]), int(shape[1]) if len(shape) == 2 else 1


def from_entries(shape: tuple[int, int], rows: np.ndarray, columns: np.ndarray, data: np.ndarray) -> Any:
    if not rows.shape == columns.shape == data.shape == (data.size,):
        raise InputError(
            f"needed a row and a column for each of {data.size} entries; got {rows.size} and {columns.size}"
        )
    for index, length in zip((rows, columns), shape, strict=True):
        if not ((index >= 0) & (index < length) & (index % 1 == 0)).all():
            raise InputError(f"an entry's position is not inside the {shape[0]} × {shape[1]} matrix")
    data = _numbers(data).astype(complex)
    if not np.isfinite(data).all():
        raise InputError("the entries must be finite; got NaN or infinity")
    return sp.coo_array((data, (rows.astype(np.int32), columns.astype(np.int32))), shape=shape)


def from_dense(array: np.ndarray) -> Any:
    matrix = _numbers(array).reshape(checked_shape(array.shape))
    _check_room(np.count_nonzero(matrix))
    rows, columns = np.nonzero(matrix)
    return from_entries(checked_shape(matrix.shape), rows, columns, matrix[rows, columns])


def from_saved_form(array: Callable[[str], np.ndarray]) -> Any:
    """What scipy.sparse.save_npz wrote; `array` reads one member of the archive."""

    def indices(key: str) -> np.ndarray:
        values = array(key)
        if values.dtype.kind not in "iu":
            raise InputError(f"the sparse matrix's {key} must be integers; got {values.dtype}")
        _check_room(values.size)
        return values.astype(np.int64)

    form = array("format").item()
    form = form.decode("ascii") if isinstance(form, bytes) else form
    saved_shape, data = indices("shape"), _numbers(array("data"))
    shape = checked_shape(saved_shape)
    _check_room(data.size)
    if form == "coo":
        try:
            coordinates = [indices("row"), indices("col")]
        except InputError:
            coordinates = list(indices("coords")[:2])
        rows = coordinates[0]
        return from_entries(shape, rows, coordinates[1] if saved_shape.size == 2 else 0 * rows, data)
    if form == "dia":
        band, columns = np.nonzero(data)
        rows = columns - indices("offsets")[band]
        inside = (rows >= 0) & (rows < shape[0]) & (columns < shape[1])
        return from_entries(shape, rows[inside], columns[inside], data[band, columns][inside])
    if form not in ("csr", "csc", "bsr"):
        raise InputError(f"needed a sparse matrix in csr, csc, coo, dia or bsr form; got {quoted(form)}")
    starts, minor = indices("indptr"), indices("indices")
    in_order = starts.ndim == 1 and starts[0] == 0 and (starts[1:] >= starts[:-1]).all()
    if not in_order or starts[-1] != minor.size or len(data) != minor.size:
        raise InputError("the sparse matrix's indptr does not match its entries")
    major = np.repeat(np.arange(starts.size - 1), np.diff(starts))
    if form == "bsr":
        block, i, j = np.nonzero(data)
        rows, columns = major[block] * data.shape[1] + i, minor[block] * data.shape[2] + j
        return from_entries(shape, rows, columns, data[block, i, j])
    if form == "csc" or saved_shape.size == 1:
        return from_entries(shape, minor, major, data)
    return from_entries(shape, major, minor, data)


def _numbers(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind not in "biufc":
        raise InputError("needed an array of numbers; got text")
    return array


def _check_room(entries: Any) -> None:
    limits.check("the number of entries in an operator or state", entries, limits.MATRIX_ENTRIES)
    memory.require(_BYTES_PER_ENTRY * float(entries), "reading this array", "use a smaller one")
