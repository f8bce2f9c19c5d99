"""What `sweep` returns."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lindkit.errors import InputError
from lindkit.files.results.run import Result
from lindkit.files.results.saving import Saveable

if TYPE_CHECKING:
    from lindkit.problems import ProblemSource


def grid(parameters: dict[str, list[Any]]) -> list[dict[str, Any]]:
    """The last parameter varies fastest."""
    return [dict(zip(parameters, values, strict=True)) for values in itertools.product(*parameters.values())]


def label(point: dict[str, Any]) -> str:
    return ", ".join(
        f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in point.items()
    )


def write_point(parent: Any, name: str, result: Result | None) -> None:
    group = parent.create_group(name)
    if result is not None:
        result._write(group)


def read_point(group: Any) -> Result | None:
    from lindkit.files.layout import read_result

    return read_result(group) if len(group) else None


@dataclass(kw_only=True, eq=False, repr=False)
class SweepResult(Saveable):
    """One `Result` for each point, in grid order; None for a point that failed. It is a sequence of them."""

    _kind = "sweep"

    parameters: dict[str, list[Any]]
    results: Sequence[Result | None]
    errors: dict[int, str]  # by the point's index
    source: "ProblemSource | None" = None

    @property
    def points(self) -> list[dict[str, Any]]:
        return grid(self.parameters)

    @property
    def expect(self) -> dict[Any, np.ndarray]:
        """Each observable with an axis for every parameter and then time. A failed point has NaN."""
        rows = [result.expect if result else {} for result in self.results]
        arrays = {}
        for name in dict.fromkeys(name for row in rows for name in row):
            shapes = {row[name].shape for row in rows if name in row}
            if len(shapes) > 1:
                raise InputError(
                    f"the points have different numbers of times; read {name!r} from each result"
                )
            missing = np.full(shapes.pop(), np.nan)
            stacked = np.array([row.get(name, missing) for row in rows])
            arrays[name] = stacked.reshape(*map(len, self.parameters.values()), *missing.shape)
        return arrays

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, index: int) -> Result | None:
        return self.results[index]

    def __iter__(self) -> Iterator[Result | None]:
        return iter(self.results)

    def __repr__(self) -> str:
        axes = " × ".join(f"{len(values)} {name}" for name, values in self.parameters.items())
        return f"SweepResult({axes}, {len(self.errors)} failed)"

    def _write(self, group: Any) -> None:
        from lindkit.files.disk import hdf5
        from lindkit.files.states import write_sequence

        hdf5.write_json(group, "parameters", self.parameters)
        hdf5.write_json(group, "errors", self.errors)
        hdf5.write_source(group, self.source)
        write_sequence(group, "points", self.results, write_point)

    @classmethod
    def _read(cls, group: Any, source: Any = None) -> "SweepResult":
        from lindkit.files.disk import hdf5
        from lindkit.files.states import read_sequence

        return cls(
            parameters=hdf5.read_json(group, "parameters"),
            results=read_sequence(group["points"], read_point),
            errors={int(index): text for index, text in hdf5.read_json(group, "errors").items()},
            source=source,
        )

    def _write_csv(self, path: Path, scratch: Path | None = None) -> None:
        from lindkit.files import tables

        series = [(result.times, result.expect) if result else (np.empty(0), {}) for result in self.results]
        # An observable that is complex anywhere has two columns everywhere.
        twofold = {
            name for _, expect in series for name, values in expect.items() if values.dtype.kind == "c"
        }
        columns = [
            tables.real_columns({name: v + 0j if name in twofold else v for name, v in expect.items()})
            for _, expect in series
        ]
        names = list(dict.fromkeys(name for each in columns for name in each))

        def rows() -> Iterator[list[Any]]:
            for point, (times, _), found in zip(self.points, series, columns, strict=True):
                cells = [
                    tables.as_text(value) if isinstance(value, str) else value for value in point.values()
                ]
                for row in tables.rows_of(
                    times, *(found.get(name, np.full(len(times), "")) for name in names)
                ):
                    yield [*cells, *row]

        tables.write_csv(path, [*self.parameters, "t", *names], rows(), scratch)

    def _draw(self, figure: Any) -> None:
        from lindkit.files import plots

        finished = {label(point): result for point, result in zip(self.points, self, strict=True) if result}
        plots.draw_runs(figure, finished, plots.title(self.source, "sweep"))
