"""QuTiP's time-dependent operators, as sums of matrices with coefficients."""

from typing import Any

import numpy as np
import qutip
import scipy.sparse as sp

from lindkit.coefficients import Pulse
from lindkit.errors import InputError
from lindkit.operators import as_array, largest_entry
from lindkit.qutip.spans import Span


class Operator:
    """Anything that `QobjEvo` takes. QuTiP itself reads the coefficients, so they mean what they mean there."""

    def __init__(self, given: Any, label: str, times: np.ndarray, args: Any, hermitian: bool = False) -> None:
        try:
            evo = qutip.QobjEvo(given, args=args, tlist=times)
        except (TypeError, ValueError) as error:
            raise InputError(f"{label} is not something that QuTiP reads as an operator: {error}") from error
        if evo._feedback_functions or evo._solver_only_feedback:
            raise InputError(
                f"{label} has feedback arguments, which lindkit cannot follow; use qutip.mesolve"
            )
        if evo.issuper:
            raise InputError(
                f"{label} is a superoperator. lindkit needs a Hamiltonian and collapse operators; use qutip.mesolve"
            )
        if evo.dims[0] != evo.dims[1]:
            raise InputError(f"{label} must be a square operator; got dims {evo.dims}")
        self.dims, self.size, self._times = evo.dims, evo.shape[0], times
        self._terms: list[tuple[Any, Any]] = []
        self._splines: list[tuple[float, np.ndarray, np.ndarray]] = []
        self._span = None
        parts = [[part, 1.0] if isinstance(part, qutip.Qobj) else part for part in evo.to_list()]
        if not all(isinstance(operator, qutip.Qobj) for operator, _ in parts):
            self._span = Span(evo, self.size, times, label, real=hermitian)
            return
        for operator, coefficient in parts:
            matrix = as_array(operator, label)
            self._terms.append((matrix, self._sampled(coefficient, largest_entry(matrix))))

    def _sampled(self, coefficient: Any, strength: float) -> Any:
        """Steps and lines become a `Pulse`, whose corners are then known however close they lie."""
        if type(coefficient).__name__ != "InterCoefficient":
            return coefficient
        knots, powers = coefficient.__reduce__()[1][:2]
        if len(powers) <= 2:
            return Pulse(knots, powers[-1], "hold" if len(powers) == 1 else "linear")
        self._splines.append((strength, knots, powers))
        return coefficient

    def terms(self) -> list[tuple[Any, Any]]:
        return (self._span.terms() if self._span else self._terms) or [
            (sp.csr_array((self.size, self.size)), 1.0)
        ]

    def breakpoints(self, tol: float) -> list[float]:
        """The knots at which a spline is not smooth to within the tolerance."""
        found = []
        for strength, knots, powers in self._splines:
            kinks = np.abs(np.diff(powers[0, :-1])) * np.diff(knots)[1:] ** (len(powers) - 1)
            found += [*knots[1:-1][kinks * strength * np.ptp(self._times) > tol], knots[0], knots[-1]]
        return found
