"""Results as CSV."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lindkit.errors import InputError
from lindkit.files.disk import atomic


def as_text(name: Any) -> str:
    """An apostrophe keeps a spreadsheet from taking the name for a formula."""
    text = str(name)
    return (
        f"'{text}"
        if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
        else text
    )


def real_columns(series: Mapping[Any, np.ndarray]) -> dict[str, np.ndarray]:
    """One column for each entry of an array-valued observable, and two for a complex one."""
    columns = {}
    for name, values in series.items():
        if values.dtype.kind not in "biufc":
            raise InputError(f"a CSV file holds only numbers, and the observable {name!r} gives other things")
        for index in np.ndindex(values.shape[1:]):
            label, column = f"{name}{list(index) or ''}", values[(slice(None), *index)]
            if values.dtype.kind == "c":
                columns[f"Re({label})"], columns[f"Im({label})"] = column.real, column.imag
            else:
                columns[label] = column
    return columns


def write_csv(
    path: Path, header: Iterable[Any], rows: Iterable[Sequence[Any]], scratch: Path | None = None
) -> None:
    names = [as_text(name) for name in header]
    # Without the byte-order mark, Excel misreads all that is not ASCII.
    encoding = "utf-8" if all(name.isascii() for name in names) else "utf-8-sig"
    with (
        atomic.replacing(path, scratch) as temporary,
        temporary.open("w", encoding=encoding, newline="") as stream,
    ):
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(names)
        writer.writerows(rows)


def rows_of(*columns: np.ndarray) -> Iterable[tuple[Any, ...]]:
    return zip(*(column.tolist() for column in columns), strict=True)
