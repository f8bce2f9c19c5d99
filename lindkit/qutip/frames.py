"""How QuTiP's state goes into lindkit and comes back: as a density matrix, or as a ket with its phase."""

from typing import Any

import numpy as np
import qutip
import scipy.sparse as sp

from lindkit.model import Jump, Model
from lindkit.operators import as_array
from lindkit.qutip.operators import Operator
from lindkit.states.base import State
from lindkit.states.factored import FactoredState


class Mixed:
    gain = 1.0  # of the error, on the way back

    def __init__(self, state: qutip.Qobj, H: Operator, jumps: list[Operator]) -> None:
        self.initial, self._H, self._jumps = as_array(state, "rho0"), H, jumps

    def model(self) -> Model:
        return Model(self._H.terms(), [Jump(jump.terms()) for jump in self._jumps])

    def observable(self, operator: qutip.Qobj) -> Any:
        return as_array(operator, "an e_op")

    def qobj(self, t: float, state: State) -> qutip.Qobj:
        return qutip.Qobj(state.dense(), dims=self._H.dims, copy=False)


class Pure:
    """A density matrix has no global phase. So the ket is evolved in superposition with one more level, which
    nothing couples to. That makes its phase a relative one, under the same error control as the rest.
    """

    gain = 2.0

    def __init__(self, state: qutip.Qobj, H: Operator, start: float) -> None:
        self._H, self._dims, self._start = H, state.dims, start
        psi = state.full().ravel()
        self._norm = float(np.linalg.norm(psi))
        self.initial = np.append(psi, self._norm)
        # Inside the spectrum, so that the level does not widen it.
        self._energy = sum((c * M.diagonal().mean()).real for M, c in H.terms() if not callable(c))

    def model(self) -> Model:
        level = sp.csr_array(([self._energy], ([self._H.size], [self._H.size])), (self._H.size + 1,) * 2)
        return Model([level, *((_padded(matrix), coefficient) for matrix, coefficient in self._H.terms())])

    def observable(self, operator: qutip.Qobj) -> Any:
        return _padded(as_array(operator, "an e_op"))

    def qobj(self, t: float, state: State) -> qutip.Qobj:
        coherence = (
            (state.factor[:-1] @ state.factor[-1].conj())
            if isinstance(state, FactoredState)
            else state.dense()[:-1, -1]
        )
        scale = self._norm / np.linalg.norm(coherence) * np.exp(-1j * self._energy * (t - self._start))
        return qutip.Qobj(scale * coherence, dims=self._dims, copy=False)


def _padded(matrix: Any) -> Any:
    padded = sp.csr_array(matrix, copy=True)
    padded.resize(matrix.shape[0] + 1, matrix.shape[1] + 1)
    return padded
