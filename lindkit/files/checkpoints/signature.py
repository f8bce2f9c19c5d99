"""What tells one problem from another, so that a checkpoint is resumed only by its own.

Arrays enter as a pseudo-random projection, not as a hash: the last bits of a sine differ between the nodes
of a cluster.
"""

import json
from typing import Any

import numpy as np
import scipy.sparse as sp

from lindkit.files.disk.hdf5 import plain

# The part that a signature has in place of all others where its problem cannot be described. It says why.
INCOMPARABLE = "incomparable"
# What the first release recorded of a sweep's function: its own code and its floats, and nothing else that it read.
_PARTIAL_FUNCTION = "function"


def projection(array: Any, round_off: float = 1e-14) -> dict[str, list[float]]:
    """Its real and imaginary part, and by how much rounding may change them."""
    if sp.issparse(array):
        entries = sp.coo_array(array)
        places, values = entries.row.astype(np.int64) * array.shape[1] + entries.col, entries.data
    else:
        values = np.asarray(array).ravel()
        places = np.arange(values.size)
    mixed = (places.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    total = complex(np.sum((mixed / 2.0**64 + 0.5) * values))
    return {"projection": [total.real, total.imag, round_off * float(np.abs(values).sum())]}


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, dict) and isinstance(b, dict) and a.keys() == b.keys():
        if "projection" in a:
            return bool(np.abs(np.subtract(a["projection"], b["projection"])).max() <= a["projection"][2])
        return all(_same(a[key], b[key]) for key in a)
    if isinstance(a, list) and isinstance(b, list) and len(a) == len(b):
        return all(map(_same, a, b))
    return bool(a == b)


def doubt(saved: dict[str, Any], current: dict[str, Any]) -> str | None:
    """Why the two cannot be compared, if so."""
    if _PARTIAL_FUNCTION in saved:
        return "the release that wrote it recorded too little of the sweep's function"
    return current.get(INCOMPARABLE) or saved.get(INCOMPARABLE)


def differences(saved: dict[str, Any], current: dict[str, Any]) -> list[str]:
    """The parts that differ. One that a later release has added is not held against an older file."""
    current = json.loads(json.dumps(current, default=plain))
    return [part for part in saved if not _same(saved[part], current.get(part))]
