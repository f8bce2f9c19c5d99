"""How QuTiP's state goes into lindkit and comes back: as a density matrix, or as a ket with its phase.

A result keeps its frame, so a frame holds nothing that cannot be pickled.
"""

from typing import Any, TypeAlias

import numpy as np
import qutip
import scipy.sparse as sp

from lindkit.model.operators import as_array
from lindkit.model.statement import Jump, Model
from lindkit.states.base import State
from lindkit.states.factored import FactoredState

Terms: TypeAlias = list[tuple[Any, Any]]


class Mixed:
    gain = 1.0  # of the error, on the way back

    def __init__(self, state: qutip.Qobj) -> None:
        self.initial = as_array(state, "rho0")
        self._zero = _zero_like(state, as_operator=True)

    def model(self, H: Terms, jumps: list[Terms]) -> Model:
        return Model(H, [Jump(terms) for terms in jumps])

    def observable(self, operator: qutip.Qobj) -> Any:
        return as_array(operator, "an e_op")

    def qobj(self, t: float, state: State) -> qutip.Qobj:
        return _filled(self._zero, state.dense())


class Pure:
    """A density matrix has no global phase. So the ket is evolved in superposition with one more level, which
    nothing couples to. That makes its phase a relative one, under the same error control as the rest.
    """

    gain = 2.0

    def __init__(self, state: qutip.Qobj, H: Terms, start: float) -> None:
        self._zero, self._start = _zero_like(state, as_operator=False), start
        psi = state.full().ravel()
        self._norm = float(np.linalg.norm(psi))
        self.initial = np.append(psi, self._norm)
        # Inside the spectrum, so that the level does not widen it.
        self._energy = sum((c * M.diagonal().mean()).real for M, c in H if not callable(c))

    def model(self, H: Terms, jumps: list[Terms]) -> Model:
        m = len(self.initial) - 1
        level = sp.csr_array(([self._energy], ([m], [m])), (m + 1, m + 1))
        return Model([level, *((_padded(matrix), coefficient) for matrix, coefficient in H)])

    def observable(self, operator: qutip.Qobj) -> Any:
        return _padded(as_array(operator, "an e_op"))

    def qobj(self, t: float, state: State) -> qutip.Qobj:
        coherence = (
            (state.factor[:-1] @ state.factor[-1].conj())
            if isinstance(state, FactoredState)
            else state.dense()[:-1, -1]
        )
        scale = self._norm / np.linalg.norm(coherence) * np.exp(-1j * self._energy * (t - self._start))
        return _filled(self._zero, (scale * coherence)[:, None])


class Zero:
    """The equation is linear, so zero stays zero. One idle level stands in for it, and is never looked at."""

    gain = 1.0
    initial = np.ones(1)

    def __init__(self, state: qutip.Qobj, is_pure: bool) -> None:
        self._zero = _zero_like(state, as_operator=not is_pure)

    def model(self, H: Terms, jumps: list[Terms]) -> Model:
        return Model(dims=[1])

    def observable(self, operator: qutip.Qobj) -> Any:
        return np.zeros((1, 1))

    def qobj(self, t: float, state: State) -> qutip.Qobj:
        return self._zero.copy()


Frame: TypeAlias = Mixed | Pure | Zero


def _zero_like(state: qutip.Qobj, as_operator: bool) -> qutip.Qobj:
    """It carries the state's space, which lists of dims do not describe where the excitations are limited."""
    zero = state * 0
    zero.data = qutip.data.zeros[qutip.data.CSR](*state.shape)
    return zero @ zero.dag() if as_operator and zero.isket else zero + zero


def _filled(zero: qutip.Qobj, matrix: np.ndarray) -> qutip.Qobj:
    filled = zero.copy()
    filled.data, filled.isherm = qutip.data.Dense(matrix, copy=False), None
    return filled


def _padded(matrix: Any) -> Any:
    padded = sp.csr_array(matrix, copy=True)
    padded.resize(matrix.shape[0] + 1, matrix.shape[1] + 1)
    return padded
