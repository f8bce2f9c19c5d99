"""The cells of a pulse table: how a line is split, and how its numbers are spelt."""

import cmath
import csv
import re

from lindkit.errors import InputError
from lindkit.problems.text import quoted

SPACES = " "
# Where two fit equally well, the first wins.
_DELIMITERS = (";", "\t", ",", "|", SPACES)
_REAL = r"(?:(?:\d++(?:[.,]\d++)*+\.?|\.\d++)(?:[ed][-+]?\d++)?|nan|inf(?:inity)?)"
_NUMBER = re.compile(
    rf"\(? ?[-+]?{_REAL}(?:\*?[ij]| ?[-+] ?-?{_REAL}?\*?[ij])? ?\)?|[-+]?[ij]", re.IGNORECASE | re.ASCII
)
_PLAIN = str.maketrans({"i": "j", "d": "e", " ": None, "*": None})
# A word in quotes, a complex number in brackets, or a word with its unit: time (ns).
_WORD = re.compile(r'"([^"]*+)"|(\([^()]*+\)|[^\s"]++(?:(?<=[^\d\s).]) [(\[][^()\[\]]*+[)\]])?)')
_THOUSANDS = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?:\{other}\d+)?")
    for mark, other in (".,", ",.")
}


def split(line: str, delimiter: str) -> list[str]:
    """The cells, trimmed, without the empty ones at the end."""
    if delimiter == SPACES:
        cells = [in_quotes or plain for in_quotes, plain in _WORD.findall(line)]
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_number(cell: str) -> bool:
    # A lone i or j is a column's name far more often than the imaginary unit.
    return cell not in ("i", "j", "I", "J") and _NUMBER.fullmatch(cell) is not None


def is_sample(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) > 1 and is_number(filled[0]) and any(map(is_number, filled[1:]))


def find_delimiter(lines: list[str]) -> str:
    """The one that turns the most lines wholly into numbers, and then the most into samples."""

    def fit(delimiter: str) -> tuple[int, int]:
        samples = [cells for line in lines if is_sample(cells := split(line, delimiter))]
        return sum(all(map(is_number, cells)) for cells in samples), len(samples)

    return max(_DELIMITERS, key=fit)


def find_decimal_mark(cells: list[tuple[int, str]], delimiter: str) -> str:
    """From (line, cell) pairs. It never guesses whether 1,234 is near one or near a thousand."""
    marked = {mark: [(line, cell) for line, cell in cells if mark in cell] for mark in ".,"}
    advice = 'say which with decimal = "." or decimal = ","'
    if marked["."] and marked[","]:
        (first, point), (second, comma) = marked["."][0], marked[","][0]
        raise InputError(
            f"line {first} has a point in {quoted(point)} and line {second} a comma in {quoted(comma)}, "
            f"but only one can be the decimal mark: {advice}"
        )
    mark = "," if marked[","] else "."
    # Spreadsheets turn to semicolons where the comma is the decimal mark.
    usual = "," if delimiter == ";" else "."
    if mark != usual and marked[mark] and all(_THOUSANDS[mark].fullmatch(cell) for _, cell in marked[mark]):
        line, cell = marked[mark][0]
        raise InputError(
            f"line {line}: the '{mark}' in {quoted(cell)} may mark decimals or thousands: {advice}"
        )
    return mark


def to_number(cell: str, decimal: str, line: int) -> complex:
    other = "," if decimal == "." else "."
    text = cell.replace(other, "") if other in cell and _THOUSANDS[other].fullmatch(cell) else cell
    try:
        if other in text or not _NUMBER.fullmatch(text):
            raise ValueError
        text = text.lower().replace(decimal, ".")
        # "nan" and "inf" have an n, and must keep their letters.
        value = complex("nan" if "n" in text else text.translate(_PLAIN).replace("+-", "-"))
    except ValueError:
        raise InputError(
            f"line {line}: needed a number; got {quoted(cell) if cell else 'an empty cell'}"
        ) from None
    if not cmath.isfinite(value):
        raise InputError(f"line {line}: needed a finite number; got {quoted(cell)}")
    return value
