"""Targets whose mean is exactly a gate's average fidelity."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from lindkit.errors import InputError
from lindkit.model.operators import as_array, to_dense


class GateTargets(list[tuple[np.ndarray, np.ndarray]]):
    """Marks the pairs, so that a result can call their mean a gate fidelity."""


def gate_targets(basis: Sequence[Any], unitary: Any) -> GateTargets:
    """The (initial, terminal) pairs for the gate basis[j] → Σ_i unitary[i, j] basis[i] on a subspace.

    The mean of Tr(Qρ(T)) over them is the average gate fidelity, with leakage counted as error. They are a
    weighted 2-design: the basis, and about d² even superpositions whose phases follow a Sidon set. All are
    pure, and so of rank one. The weights are in the lengths of the terminal kets.
    """
    kets = [to_dense(as_array(ket, f"basis[{j}]")) for j, ket in enumerate(basis)]
    if not kets or any(ket.size != len(ket) or len(ket) != len(kets[0]) for ket in kets):
        raise InputError(
            f"basis must be a list of kets of one size; got shapes {[ket.shape for ket in kets]}"
        )
    B, U, d = np.column_stack(kets), to_dense(as_array(unitary, "unitary")), len(kets)
    if U.shape != (d, d):
        raise InputError(f"unitary must have shape {(d, d)}, as the basis has {d} kets; got {U.shape}")
    for matrix, rule in ((B, "basis must be orthonormal"), (U, "unitary must be unitary")):
        if (deviation := np.abs(matrix.conj().T @ matrix - np.eye(d)).max()) > 1e-8:
            raise InputError(f"{rule} to 1e-8; got a deviation of {deviation:.2g}")
    marks, count = _sidon_set(d)
    states = np.vstack([np.eye(d), np.exp(2j * np.pi / count * np.outer(range(count), marks)) / d**0.5])
    weights = len(states) * np.array([1 / d] * d + [d / count] * count) / (d + 1)
    return GateTargets(
        (B @ c, weight**0.5 * (B @ (U @ c))) for c, weight in zip(states, weights, strict=True)
    )


def _sidon_set(size: int) -> tuple[list[int], int]:
    """Integers, and a modulus under which the differences between them are all different."""
    marks, gaps = [0], set[int]()
    for candidate in itertools.count(1):
        if len(marks) == size:
            break
        if gaps.isdisjoint(candidate - mark for mark in marks):
            gaps.update(candidate - mark for mark in marks)
            marks.append(candidate)
    signed = [*gaps, *(-gap for gap in gaps), 0]
    return marks, next(
        n for n in itertools.count(len(signed)) if len({gap % n for gap in signed}) == len(signed)
    )
