"""`load`."""

from os import PathLike
from typing import Any

from lindkit.errors import InputError
from lindkit.files.checkpoints.folder import INDEX, SUFFIX
from lindkit.files.disk import atomic, hdf5
from lindkit.files.reading import read_control, read_result, read_sweep
from lindkit.problems import ProblemSource
from lindkit.run.resuming import resumable
from lindkit.sweeps import store

_READERS: dict[str, tuple[Any, Any]] = {  # of a finished file, and of a checkpoint
    "run": (read_result, resumable.read_unfinished),
    "control": (read_control, read_control),
    "sweep": (read_sweep, store.read_unfinished),
}


def load(path: str | PathLike[str]) -> Any:
    """The `Result`, `ControlResult` or `SweepResult` in an .h5 file, or what a checkpoint folder has of one."""
    target = atomic.as_path(path)
    unfinished = target.with_name(target.name + SUFFIX) if target.name else target
    if not target.exists() and (unfinished / INDEX).exists():
        raise InputError(
            f"the run for {target} did not finish: resume it, or read what it has from {unfinished}"
        )
    with hdf5.opening(target / INDEX if target.is_dir() else target) as file:
        if file.attrs["kind"] not in _READERS:
            raise InputError(f"{target} is one part of a checkpoint; read its folder")
        return _READERS[file.attrs["kind"]]["resume" in file](file, _source(file))


def _source(file: Any) -> ProblemSource | None:
    if "problem" not in file:
        return None
    group = file["problem"]
    return ProblemSource(
        hdf5.read_json(group, "name"),
        group["text"].asstr()[()],
        hdf5.read_json(group, "overrides"),
        {hdf5.read_json(data, "name"): data[()].tobytes() for data in group["files"].values()},
    )
