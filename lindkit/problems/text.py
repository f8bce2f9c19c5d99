"""Text as people save it, and as it may safely be shown."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager

from lindkit.errors import InputError

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes) -> str:
    """The text, with no byte-order mark and with "\\n" for every line end."""
    if encoding := _wide_encoding(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            raise InputError(f"the file starts as {encoding} but is broken at byte {error.start}") from None
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            # Code pages differ only outside ASCII, so the guess cannot change a number.
            text = data.decode("cp1252", errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("needed a text file; got binary data (save a spreadsheet as CSV)")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if abs(even - odd) > len(data[:4096]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def printable(text: str) -> str:
    """The text with every control character spelt out, so that a terminal only shows it."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def quoted(value: object, width: int = 60) -> str:
    text = value if isinstance(value, str) else str(value)
    text = printable(text if len(text) <= width else text[: width - 3] + "...")
    return f"'{text}'" if isinstance(value, str) else text


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put the place in front of any complaint from inside."""
    try:
        yield
    except InputError as error:
        raise InputError(printable(f"{place}: {error}")) from None
    except MemoryError:
        raise InputError(printable(f"{place}: there is not enough memory to build this")) from None
