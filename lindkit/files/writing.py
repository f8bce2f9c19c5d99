"""Results as HDF5 groups. docs/files.md gives the format."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from lindkit.errors import InputError
from lindkit.files.disk import hdf5
from lindkit.files.states import write_sequence, write_state
from lindkit.states.base import State

if TYPE_CHECKING:
    from lindkit.files.results.control import ControlResult
    from lindkit.files.results.run import Result
    from lindkit.files.results.sweep import SweepResult

CONTROL_ARRAYS = ("controls", "times", "history")
CONTROL_FACTS = (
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
_ESCAPES = str.maketrans({"%": "%25", "/": "%2F", "\0": "%00"})


def write_result(group: h5py.Group, result: Result, with_states: bool = True) -> None:
    group.attrs.update(
        direction=result.direction, error_estimate=result.error_estimate, complete=result.complete
    )
    hdf5.write_json(group, "stats", result.stats)
    hdf5.write_json(group, "settings", result.settings)
    hdf5.write_source(group, result.source)
    hdf5.write_array(group, "times", result.times)
    hdf5.write_array(group, "ranks", result.ranks)
    write_state(group, "final", result.final)
    write_sequence(group, "states", result.states if with_states else [], write_state)
    expect = group.create_group("expect", track_order=True)
    for name, values in result.expect.items():
        label = str(name).translate(_ESCAPES)
        while label in ("", ".") or label in expect:
            label += "%"
        _write_series(expect, label, values)
        hdf5.write_json(expect[label], "name", name)
        if name in result.standard_error:
            hdf5.write_array(group.require_group("standard_error"), label, result.standard_error[name])


def _write_series(parent: h5py.Group, label: str, values: np.ndarray) -> None:
    if values.dtype.kind in "biufc":
        hdf5.write_array(parent, label, values)
        return
    group = parent.create_group(label)
    for index, value in enumerate(values):
        if isinstance(value, State):
            write_state(group, str(index), value)
        elif isinstance(value, np.ndarray | np.number | list | tuple | int | float | complex) and (
            np.asarray(value).dtype.kind in "biufc"
        ):
            hdf5.write_array(group, str(index), value)
        else:
            raise InputError(
                f"the observable {label!r} must give numbers, arrays or states to be saved; got {type(value).__name__}"
            )


def write_control(group: h5py.Group, result: ControlResult) -> None:
    for name in CONTROL_ARRAYS:
        hdf5.write_array(group, name, getattr(result, name))
    for name in CONTROL_FACTS:
        hdf5.write_json(group, name, getattr(result, name))
    hdf5.write_source(group, result.source)


def write_sweep(group: h5py.Group, result: SweepResult) -> None:
    hdf5.write_json(group, "parameters", result.parameters)
    hdf5.write_json(group, "errors", result.errors)
    hdf5.write_source(group, result.source)
    write_sequence(group, "points", result.results, write_point)


def write_point(parent: h5py.Group, name: str, result: Result | None) -> None:
    group = parent.create_group(name)
    if result is not None:
        write_result(group, result)


WRITERS: dict[str, Callable[[h5py.Group, Any], None]] = {
    "run": write_result,
    "control": write_control,
    "sweep": write_sweep,
}
