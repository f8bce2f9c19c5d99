"""Measured tables and figures, written into the manual."""

import datetime
import os
import platform
import re
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

DOCS = Path(__file__).parents[1] / "docs"


def machine(*packages: str) -> str:
    processor, info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if info.exists() and (found := re.search(r"model name\s*: (.*)", info.read_text())):
        processor = re.sub(r"\(R\)|\(TM\)| Processor", "", found[1])
    versions = ", ".join(f"{name} {version(name)}" for name in ("lindkit", *packages))
    return f"Measured on {datetime.date.today()} with {os.cpu_count()} cores ({processor}); {versions}."


def rounded(value: float) -> str:
    """To two figures, which is all that timings are good for."""
    return f"{float(f'{value:.2g}'):g}"


def small(value: float) -> str:
    return f"{value:.0e}".replace("e-0", "e-") if value else "0"


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)
    )


def _split(name: str, page: str) -> tuple[str, str, str]:
    """The page before, between and after the marks of this name."""
    before, mark, rest = (DOCS / page).read_text(encoding="utf-8").partition(f"<!-- {name} -->\n")
    end = rest.index("<!-- end -->")
    return before + mark, rest[:end], rest[end:]


def rows(name: str, page: str) -> list[list[str]]:
    """Of the table that is there now, without its header."""
    lines = [line for line in _split(name, page)[1].splitlines() if line.startswith("| ")]
    return [line[2:-2].split(" | ") for line in lines[2:]]


def write(name: str, *parts: str, page: str = "performance.md") -> None:
    """Print the parts, and put them between the marks of this name in a page of the manual."""
    text, (before, _, after) = "\n\n".join(parts), _split(name, page)
    print(text)
    (DOCS / page).write_text(f"{before}{text}\n{after}", encoding="utf-8")


def panels(rows: int, columns: int) -> tuple[Any, list[Any]]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.4 * columns, 3.2 * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for each in axes:
        each.grid(alpha=0.3)
    return figure, axes


def save(figure: Any, name: str) -> None:
    (DOCS / "figures").mkdir(exist_ok=True)
    figure.savefig(DOCS / "figures" / f"{name}.png", dpi=90)
