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


def write(name: str, *parts: str) -> None:
    """Print the parts, and put them between the marks of this name in the page on performance."""
    text, page = "\n\n".join(parts), DOCS / "performance.md"
    print(text)
    before, _, rest = page.read_text(encoding="utf-8").partition(f"<!-- {name} -->\n")
    after = rest[rest.index("<!-- end -->") :]
    page.write_text(f"{before}<!-- {name} -->\n{text}\n{after}", encoding="utf-8")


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
