"""Results from the HDF5 groups that `writing` lays out."""

from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np

from lindkit.files.disk import hdf5
from lindkit.files.results.control import ControlResult
from lindkit.files.results.run import Result
from lindkit.files.results.sweep import SweepResult
from lindkit.files.states import read_sequence, read_state
from lindkit.files.writing import CONTROL_ARRAYS, CONTROL_FACTS
from lindkit.states.base import State


def read_result(group: h5py.Group, source: Any = None, states: Sequence[State] | None = None) -> Result:
    names = {label: _hashable(hdf5.read_json(node, "name")) for label, node in group["expect"].items()}
    errors = group.get("standard_error", {})
    return Result(
        times=group["times"][()],
        expect={name: _read_series(group["expect"][label]) for label, name in names.items()},
        standard_error={name: errors[label][()] for label, name in names.items() if label in errors},
        final=read_state(group["final"]),
        states=read_sequence(group["states"], read_state) if states is None else states,
        ranks=group["ranks"][()],
        error_estimate=float(group.attrs["error_estimate"]),
        stats=hdf5.read_json(group, "stats"),
        direction=group.attrs["direction"],
        complete=bool(group.attrs["complete"]),
        settings=hdf5.read_json(group, "settings"),
        source=source,
    )


def _read_series(node: Any) -> np.ndarray:
    if isinstance(node, h5py.Dataset):
        return np.asarray(node[()])
    items = (node[str(index)] for index in range(len(node)))
    return np.fromiter(
        (item[()] if isinstance(item, h5py.Dataset) else read_state(item) for item in items), object
    )


def _hashable(name: Any) -> Any:
    return tuple(map(_hashable, name)) if isinstance(name, list) else name


def read_control(group: h5py.Group, source: Any = None) -> ControlResult:
    arrays = {name: group[name][()] for name in CONTROL_ARRAYS}
    facts = {name: hdf5.read_json(group, name) for name in CONTROL_FACTS}
    return ControlResult(**arrays, **facts, source=source)


def read_sweep(group: h5py.Group, source: Any = None) -> SweepResult:
    return SweepResult(
        parameters=hdf5.read_json(group, "parameters"),
        results=read_sequence(group["points"], read_point),
        errors={int(index): text for index, text in hdf5.read_json(group, "errors").items()},
        source=source,
    )


def read_point(group: h5py.Group) -> Result | None:
    return read_result(group) if len(group) else None
