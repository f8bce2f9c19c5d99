"""A `Result` as an HDF5 group. docs/files.md gives the format."""

from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np

from lindkit.errors import InputError
from lindkit.files.disk import hdf5
from lindkit.files.results.run import Result
from lindkit.files.states import read_sequence, read_state, write_sequence, write_state
from lindkit.states.base import State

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


def _read_series(node: Any) -> np.ndarray:
    if isinstance(node, h5py.Dataset):
        return np.asarray(node[()])
    items = (node[str(index)] for index in range(len(node)))
    return np.fromiter(
        (item[()] if isinstance(item, h5py.Dataset) else read_state(item) for item in items), object
    )


def _hashable(name: Any) -> Any:
    return tuple(map(_hashable, name)) if isinstance(name, list) else name


def read_result(group: h5py.Group, source: Any = None, states: Sequence[State] | None = None) -> Result:
    return Result(
        times=group["times"][()],
        expect={
            _hashable(hdf5.read_json(node, "name")): _read_series(node) for node in group["expect"].values()
        },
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
