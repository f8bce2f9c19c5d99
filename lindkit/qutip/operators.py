"""QuTiP's time-dependent operators, as sums of matrices with coefficients."""

from typing import Any

import numpy as np
import qutip
import scipy.sparse as sp

from lindkit.errors import InputError
from lindkit.model.operators import as_array
from lindkit.qutip.coefficients import summands, untried
from lindkit.qutip.spans import Span


class Operator:
    """Anything that `QobjEvo` takes. QuTiP itself reads the coefficients, so they mean what they mean there.

    `times` are as the user gave them, since an array has one sample for each.
    """

    def __init__(self, given: Any, label: str, times: np.ndarray, args: Any, hermitian: bool = False) -> None:
        try:
            evo = qutip.QobjEvo(untried(given, args), args=args, tlist=times)
        except (TypeError, ValueError) as error:
            raise InputError(f"{label} is not something that QuTiP reads as an operator: {error}") from error
        if evo._feedback_functions or evo._solver_only_feedback:  # noqa: SLF001  (QuTiP has no other sign)
            raise InputError(
                f"{label} has feedback arguments, which lindkit cannot follow; use qutip.mesolve"
            )
        if evo.issuper:
            raise InputError(
                f"{label} is a superoperator. lindkit needs a Hamiltonian and collapse operators; use qutip.mesolve"
            )
        if evo.dims[0] != evo.dims[1]:
            raise InputError(f"{label} must be a square operator; got dims {evo.dims}")
        self.dims, self.size = evo.dims, evo.shape[0]
        self._evo, self._label, self._is_hermitian = evo, label, hermitian
        self._ends = float(times.min()), float(times.max())
        self._span: Span | None = None
        self.listed_terms: list[tuple[Any, Any]] = []  # none where a function returns the operator
        parts = [[part, 1.0] if isinstance(part, qutip.Qobj) else part for part in evo.to_list()]
        self._is_function = not all(isinstance(operator, qutip.Qobj) for operator, _ in parts)
        for operator, coefficient in [] if self._is_function else parts:
            matrix = as_array(operator, label)
            self.listed_terms += [(matrix, each) for each in summands(coefficient)]

    def terms(self, tol: float) -> list[tuple[Any, Any]]:
        if not self._is_function:
            return self.listed_terms or [(sp.csr_array((self.size, self.size)), 1.0)]
        self._span = self._span or Span(
            self._evo, self.size, self._ends, tol, self._label, self._is_hermitian
        )
        return self._span.terms()
