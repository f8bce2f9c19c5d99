"""Pictures of results. Names come from files, so none is ever read as Matplotlib's markup."""

from __future__ import annotations

import importlib.util
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lindkit.errors import InputError
from lindkit.files import points, tables
from lindkit.files.disk import atomic

if TYPE_CHECKING:
    from lindkit.files.results.control import ControlResult
    from lindkit.files.results.run import Result
    from lindkit.files.results.sweep import SweepResult

_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")
_MOST_PANELS = 6
_MOST_LABELS = 12
_BAND = 2  # standard errors to each side, which hold about 95%
_LITERAL = {"parse_math": False, "usetex": False}


def checked_path(path: Any) -> Path | None:
    """Finds out before a run whether its picture can be made."""
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError("plots need Matplotlib: install lindkit's `plot` extra, or `pip install matplotlib`")
    return None if path is None else atomic.writable(path, _FORMATS)


def draw(kind: str, result: Any, path: Any) -> Any:
    target = checked_path(path)
    if target is None:
        from matplotlib.pyplot import figure as new_figure
    else:
        from matplotlib.figure import Figure as new_figure  # type: ignore[assignment]

    figure = new_figure(layout="constrained")
    _PICTURES[kind](figure, result)
    if target is not None:
        with atomic.replacing(target) as temporary:
            figure.savefig(temporary, format=target.suffix[1:].lower(), dpi=130)
    return figure


def _shown(text: Any) -> str:
    text = "".join(char if char.isprintable() else "?" for char in str(text))
    return text if len(text) <= 60 else text[:59] + "…"


def _title(source: Any, what: str) -> str:
    return f"{source.name}: {what}" if source else what


def _panels(figure: Any, count: int, heading: str, share_time: bool = True) -> list[Any]:
    figure.set_size_inches(7.5, 1.2 + 1.8 * count)
    figure.suptitle(_shown(heading), **_LITERAL)
    axes = list(figure.subplots(count, 1, sharex=share_time, squeeze=False)[:, 0])
    for each in axes:
        each.grid(alpha=0.3)
    return axes


def _legend(axes: Any, lines: Mapping[str, Any]) -> None:
    if not 0 < len(lines) <= _MOST_LABELS:
        return
    # Texts are set afterwards, since Matplotlib drops a label that begins with an underscore.
    box = axes.legend(
        lines.values(), ["x"] * len(lines), loc="upper left", bbox_to_anchor=(1, 1), fontsize="small"
    )
    for text, name in zip(box.get_texts(), lines, strict=True):
        text.set(text=_shown(name), **_LITERAL)


def _grouped(names: list[str]) -> dict[str, list[str]]:
    """The members of a list, and the two parts of a complex value, share a panel."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(
            re.sub(r"\[[\d, ]+\]$", "", re.sub(r"^(?:Re|Im)\((.*)\)$", r"\1", name)), []
        ).append(name)
    return groups if len(groups) <= _MOST_PANELS else {"observables": names}


def _draw_bands(axes: Any, result: Result, lines: Mapping[str, Any]) -> None:
    for name, errors in result.standard_error.items():
        for column, values in tables.real_columns({name: result.expect[name]}).items():
            if column in lines:
                low, high = values - _BAND * errors, values + _BAND * errors
                axes.fill_between(result.times, low, high, color=lines[column].get_color(), alpha=0.3, lw=0)


def _draw_runs(figure: Any, results: Mapping[str, Any], heading: str) -> None:
    """Observables and rank against time, for one result or for several under their labels."""
    from matplotlib import colormaps
    from matplotlib.ticker import MaxNLocator

    columns = {
        label: tables.real_columns({k: v for k, v in result.expect.items() if v.dtype.kind in "biufc"})
        for label, result in results.items()
    }
    groups = _grouped(list(dict.fromkeys(name for each in columns.values() for name in each)))
    *value_axes, rank_axes = _panels(figure, len(groups) + 1, heading)
    several = len(results) > 1
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(results))) if several else [None] * len(results)
    by_run = {}
    for (label, result), colour in zip(results.items(), colours, strict=True):
        style = {"color": colour, "marker": "." if len(result.times) < 30 else None}
        for axes, (group, names) in zip(value_axes, groups.items(), strict=True):
            present = [name for name in names if name in columns[label]]
            lines = {name: axes.plot(result.times, columns[label][name], **style)[0] for name in present}
            _draw_bands(axes, result, lines)
            axes.set_ylabel(_shown(group), **_LITERAL)
            if len(names) > 1 and not several:
                _legend(axes, lines)
        (by_run[label],) = rank_axes.plot(result.times, result.ranks, drawstyle="steps-mid", color=colour)
    rank_axes.set(xlabel="t", ylabel="rank")
    rank_axes.set_ylim(0, 1.05 * rank_axes.get_ylim()[1])
    rank_axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    if several:
        every = -(-len(by_run) // _MOST_LABELS)
        _legend((value_axes or [rank_axes])[0], dict(list(by_run.items())[::every]))


def _draw_run(figure: Any, result: Result) -> None:
    what = result.direction + f", sampled (± {_BAND} standard errors)" * bool(result.standard_error)
    _draw_runs(figure, {"": result}, _title(result.source, what))


def _draw_control(figure: Any, result: ControlResult) -> None:
    from matplotlib.ticker import MaxNLocator

    heading = _title(result.source, f"value {result.value:.6g}")
    pulse, progress = _panels(figure, 2, heading, share_time=False)
    steps = (pulse.stairs(row, result.times, baseline=None, linewidth=1.5) for row in result.controls)
    _legend(pulse, dict(zip(result.names, steps, strict=True)))
    pulse.set(xlabel="t", ylabel="u")
    # A fidelity's progress shows only on a logarithmic scale.
    if 0.5 < result.history.max() < 1 and result.history.min() >= -1:
        progress.semilogy(1 - result.history, marker=".")
        progress.set_ylabel("1 − value")
    else:
        progress.plot(result.history, marker=".")
        progress.set_ylabel("value")
    progress.set_xlabel("iteration")
    progress.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_sweep(figure: Any, sweep: SweepResult) -> None:
    finished = {
        points.label(point): result for point, result in zip(sweep.points, sweep, strict=True) if result
    }
    _draw_runs(figure, finished, _title(sweep.source, "sweep"))


_PICTURES: dict[str, Callable[[Any, Any], None]] = {
    "run": _draw_run,
    "control": _draw_control,
    "sweep": _draw_sweep,
}
