"""A small constant model, and a plain input, as bare arrays. Whatever is unusual is left to the general run."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import zheev

from lindkit.model.definition import Definition, terms_of
from lindkit.model.operators import SMALL, Dims, as_array, check_dims, dims_of, to_dense
from lindkit.states.base import State
from lindkit.states.dense import DenseState
from lindkit.states.factored import FactoredState

_ROUND_OFF = 1e-15  # of a Hermitian matrix, in the Frobenius norm
_NEGATIVITY = 1e-13  # of the largest eigenvalue, that still counts as positive
_SINGLE = 1e-5  # and that single precision may have caused
# Of all operators together. Beyond them a call is not small, and their copies would show.
_MOST_ENTRIES = 2**18


class Constant(NamedTuple):
    operators: np.ndarray  # A and then the jumps, as the direction shows them
    frequency: float  # a bound on the largest Bohr frequency
    decay: float  # and on the largest decay rate


class Start(NamedTuple):
    array: np.ndarray  # a ket as a column, or a Hermitian matrix; of norm one
    scale: float
    rank: int
    is_positive: bool


def _is_hermitian(M: np.ndarray) -> bool:
    """False, too, where it is not finite."""
    stray, size = M - M.conj().T, np.vdot(M, M).real
    return bool(math.isfinite(size) and np.vdot(stray, stray).real <= _ROUND_OFF**2 * size)


def constant(H: np.ndarray, jumps: list[np.ndarray], backward: bool) -> Constant | None:
    """jumps: with the roots of their rates in them."""
    if (1 + len(jumps)) * H.size > _MOST_ENTRIES:
        return None
    operators, decay = np.array([H, *jumps]), 0.0
    if not math.isfinite(np.vdot(operators, operators).real) or not _is_hermitian(H):
        return None
    energies = H.diagonal().real
    radii = np.add.reduce(np.abs(H), axis=1) - np.abs(energies)
    frequency = max((energies + radii).tolist()) - min((energies - radii).tolist())
    operators[0] *= -1j
    if jumps:
        stacked = operators[1:].reshape(-1, len(H))
        G = stacked.conj().T.dot(stacked)
        operators[0] -= 0.5 * G
        decay = max(np.add.reduce(np.abs(G)).tolist())
    return Constant(
        np.ascontiguousarray(operators.conj().swapaxes(1, 2)) if backward else operators, frequency, decay
    )


def constant_of(model: Definition, backward: bool) -> Constant | None:
    return model.derived.get(("constant", backward), lambda: _summed(model, backward))


def _summed(model: Definition, backward: bool) -> Constant | None:
    m, terms = model.dimension, terms_of(model.hamiltonian, model.channels)
    if (
        m > SMALL
        or (1 + len(model.channels)) * m * m > _MOST_ENTRIES
        or any(callable(each.coefficient) for each in terms)
        or any(callable(c.rate) for c in model.channels)
    ):
        return None
    zero = np.zeros((m, m), dtype=complex)
    H, *jumps = (
        sum((term.coefficient * term.operator for term in terms), zero)
        for terms in (model.hamiltonian, *(channel.terms for channel in model.channels))
    )
    roots = [channel.rate.real**0.5 for channel in model.channels]  # type: ignore[union-attr]
    return constant(H, [root * L for root, L in zip(roots, jumps, strict=True) if root and L.any()], backward)


def as_given(state: Any, label: str, dims: Dims | None) -> tuple[np.ndarray, Dims | None] | None:
    """A user's state as an array, and the dims of the result."""
    if isinstance(state, DenseState):
        own, state = state.dims, state.matrix
    elif isinstance(state, FactoredState) and state.rank == 1:
        own, state = state.dims, state.factor
    elif isinstance(state, State):
        return None
    else:
        own = dims_of(state)
    check_dims(own, dims, label)
    array = to_dense(as_array(state, label))
    return array[:, None] if array.ndim == 1 else array, own if dims is None else dims


def start_of(array: np.ndarray, m: int, backward: bool) -> Start | None:
    if array.shape == (m, 1) and m > 1:
        scale = np.vdot(array, array).real
        return Start(array / math.sqrt(scale), float(scale), 1, True) if 0 < scale < math.inf else None
    if array.shape != (m, m) or not _is_hermitian(array):
        return None
    values = zheev(array, compute_v=False)[0].tolist()
    sizes = list(map(abs, values))
    scale, noise = max(sizes) if backward else sum(sizes), _NEGATIVITY * max(sizes)
    # Between rounding and a clearly indefinite matrix lie those made in single precision.
    if not scale or noise < -values[0] <= _SINGLE * max(sizes):
        return None
    return Start(array / scale, scale, sum(size > noise for size in sizes), values[0] >= -noise)
