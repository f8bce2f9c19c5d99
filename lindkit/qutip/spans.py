"""A function that returns operators, as fixed matrices with coefficients, so that it runs in the kernels."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from lindkit.errors import InputError
from lindkit.operators import as_array

_PROBES = 48
_ROUND_OFF = 1e-13
_MOST_MATRICES = 400
_LARGEST_DENSE = 48


class OutsideSpan(InputError):
    """The function has left the matrices known so far. They have grown, and the run must start again."""


class Span:
    """An orthonormal basis for the function's values, against which every later value is checked.

    A `real` span has real coefficients, which keeps Hermitian values Hermitian term by term.
    """

    def __init__(
        self, function: Callable[[float], Any], size: int, ends: np.ndarray, label: str, real: bool
    ) -> None:
        self._function, self._size, self._label, self._real = function, size, label, real
        self._keys = np.arange(size**2 if size <= _LARGEST_DENSE else 0)
        self._samples: list[tuple[np.ndarray, np.ndarray]] = []
        fractions = [0, 1, *(np.arange(1, _PROBES) * (5**0.5 - 1) / 2 % 1)]
        while fractions:  # until there are clearly more samples than matrices
            self._learn([self._entries(float(ends[0] + x * (ends[-1] - ends[0]))) for x in fractions])
            count = len(self._samples)
            fractions = list(np.arange(count, 2 * len(self._basis)) * (5**0.5 - 1) / 2 % 1)

    def _entries(self, t: float) -> tuple[np.ndarray, np.ndarray]:
        value = self._function(t)
        if value.shape != (self._size, self._size):
            raise InputError(f"{self._label} must keep its shape; at t = {t:.6g} it has {value.shape}")
        if self._size <= _LARGEST_DENSE:
            return self._keys, value.full().ravel()
        matrix = sp.csr_array(as_array(value, self._label))
        return np.repeat(
            np.arange(self._size) * self._size, np.diff(matrix.indptr)
        ) + matrix.indices, matrix.data

    def _vector(self, keys: np.ndarray, values: np.ndarray) -> np.ndarray | None:
        if not np.array_equal(keys, self._keys):
            places = np.searchsorted(self._keys, keys)
            if (places == len(self._keys)).any() or (self._keys[places] != keys).any():
                return None
            values, given = np.zeros(len(self._keys), dtype=complex), values
            values[places] = given
        return values.view(float) if self._real else values

    def _learn(self, samples: list[tuple[np.ndarray, np.ndarray]]) -> None:
        self._samples += samples
        self._keys = np.unique(np.concatenate([keys for keys, _ in self._samples]))
        stacked = np.array([self._vector(*sample) for sample in self._samples])
        if not np.isfinite(stacked).all():
            raise InputError(f"{self._label} must be finite; it holds NaN or infinity")
        _, singular, directions = np.linalg.svd(stacked, full_matrices=False)
        self._slack = _ROUND_OFF * singular.max(initial=0)
        self._basis = directions[singular > self._slack / 2] * stacked.any(axis=0)
        self._known: tuple[Any, np.ndarray] | None = None
        if len(self._basis) > _MOST_MATRICES:
            raise InputError(
                f"{self._label} is a function whose values span more than {_MOST_MATRICES} matrices; "
                "give it as a list of [operator, coefficient]"
            )

    def _coefficients(self, t: Any) -> np.ndarray:
        """One row for each time. Every term asks for the same times, so the last answer is kept."""
        if self._known is None or not np.array_equal(self._known[0], t):
            rows, dual = [], self._basis.conj()
            for each in np.atleast_1d(t).tolist():
                entries = self._entries(each)
                if (vector := self._vector(*entries)) is not None:
                    rows.append(dual @ vector)
                if vector is None or not np.linalg.norm(vector - rows[-1] @ self._basis) <= self._slack:
                    self._learn([entries])
                    raise OutsideSpan(f"{self._label} keeps changing its form, also at t = {each:.6g}")
            self._known = np.copy(t), np.array(rows)
        return self._known[1]

    def terms(self) -> list[tuple[Any, Callable[[Any], Any]]]:
        basis = self._basis

        def coefficient(j: int) -> Callable[[Any], Any]:
            def value(t: Any) -> Any:
                if basis is not self._basis:
                    raise OutsideSpan(f"{self._label} keeps changing its form")
                return self._coefficients(t)[:, j : j + 1].sum(axis=1).reshape(np.shape(t))

            return value

        places, shape = np.divmod(self._keys, self._size), (self._size, self._size)
        matrices = (sp.csr_array((np.ascontiguousarray(row).view(complex), places), shape) for row in basis)
        # A function that has been zero so far still needs a term, through which it is watched.
        return [
            (matrix, coefficient(j)) for j, matrix in enumerate([*matrices] or [sp.eye_array(self._size)])
        ]
