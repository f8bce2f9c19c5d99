"""What `optimize` returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lindkit.coefficients import Pulse
from lindkit.files.results.saving import Saveable

if TYPE_CHECKING:
    from lindkit.problems import ProblemSource

_ARRAYS = ("controls", "times", "history")
_FACTS = (
    "names",
    "value",
    "expectation",
    "gate_fidelity",
    "reason",
    "converged",
    "complete",
    "stats",
    "settings",
)


@dataclass(kw_only=True, eq=False, repr=False)
class ControlResult(Saveable):
    """The best pulse found. As a CSV file it is a table of `hold` samples."""

    _kind = "control"

    controls: np.ndarray  # (controls, slices)
    names: list[str]
    times: np.ndarray  # the edges of the slices
    value: float  # from a fresh run at a tighter tolerance, unless the search was stopped
    expectation: float  # the value without the penalty
    gate_fidelity: float | None  # the same, where the targets came from `gate_targets`
    history: np.ndarray  # the value at the first guess and after each iteration
    reason: str
    converged: bool
    complete: bool  # False where the search was stopped from outside
    stats: dict[str, Any]
    settings: dict[str, Any] = field(default_factory=dict)
    source: "ProblemSource | None" = None

    @property
    def pulses(self) -> dict[str, Pulse]:
        return {name: Pulse(self.times, row) for name, row in zip(self.names, self._samples(), strict=True)}

    def _samples(self) -> np.ndarray:
        """The last value stands twice, so that a table shows where the pulse ends."""
        return np.hstack([self.controls, self.controls[:, -1:]])

    def __repr__(self) -> str:
        return (
            f"ControlResult(value={self.value:.8g}, controls={self.names}, {self.controls.shape[1]} slices, "
            f"{len(self.history) - 1} iterations, {self.reason})"
        )

    def _write(self, group: Any) -> None:
        from lindkit.files.disk import hdf5

        for name in _ARRAYS:
            hdf5.write_array(group, name, getattr(self, name))
        for name in _FACTS:
            hdf5.write_json(group, name, getattr(self, name))
        hdf5.write_source(group, self.source)

    @classmethod
    def _read(cls, group: Any, source: Any = None) -> "ControlResult":
        from lindkit.files.disk import hdf5

        fields = {name: group[name][()] for name in _ARRAYS} | {
            name: hdf5.read_json(group, name) for name in _FACTS
        }
        return cls(**fields, source=source)

    def _write_csv(self, path: Path, scratch: Path | None = None) -> None:
        from lindkit.files import tables

        tables.write_csv(path, ["t", *self.names], tables.rows_of(self.times, *self._samples()), scratch)

    def _draw(self, figure: Any) -> None:
        from matplotlib.ticker import MaxNLocator

        from lindkit.files import plots

        heading = plots.title(self.source, f"value {self.value:.6g}")
        pulse, progress = plots.panels(figure, 2, heading, share_time=False)
        steps = (pulse.stairs(row, self.times, baseline=None, linewidth=1.5) for row in self.controls)
        plots.legend(pulse, dict(zip(self.names, steps, strict=True)))
        pulse.set(xlabel="t", ylabel="u")
        # A fidelity's progress shows only on a logarithmic scale.
        if 0.5 < self.history.max() < 1 and self.history.min() >= -1:
            progress.semilogy(1 - self.history, marker=".")
            progress.set_ylabel("1 − value")
        else:
            progress.plot(self.history, marker=".")
            progress.set_ylabel("value")
        progress.set_xlabel("iteration")
        progress.xaxis.set_major_locator(MaxNLocator(integer=True))
