"""The output times inside a step, for a stepper that can work out the state there at little cost."""

from collections.abc import Sequence

import numpy as np

from lindkit.equation.lindbladian import Lindbladian


class Outputs:
    """What a dense stepper's `attempt` may fill in, as `context.outputs`. Whatever it leaves costs a side step."""

    def __init__(
        self,
        times: np.ndarray,
        tol: float,
        lindbladian: Lindbladian | None = None,
        observables: Sequence = (),
        keeps_matrices: bool = False,
    ) -> None:
        #: The ascending output times strictly inside the step that was offered.
        self.times = times
        #: The error that a state there may have beyond the step's own, in `context.norm`.
        self.tol = tol
        self._lindbladian, self._observables, self._keeps_matrices = lindbladian, observables, keeps_matrices
        self.discard()

    def discard(self) -> None:
        """Forget what was supplied."""
        self._values: list[np.ndarray] = []
        self._matrices: list[np.ndarray] = []
        self._error = 0.0

    def supply(self, coefficients: np.ndarray, rows: np.ndarray, error: float = 0.0) -> None:
        """The states at the next `times` are `coefficients @ rows`, for real coefficients and packed rows."""
        if (lindbladian := self._lindbladian) is None:
            return
        forms = lindbladian.views(rows)
        values = np.empty((len(rows), len(self._observables)), dtype=complex)
        for column, observable in enumerate(self._observables):
            values[:, column] = observable.in_real_forms(forms)
        self._values.append(coefficients @ values)
        if self._keeps_matrices:
            self._matrices += [lindbladian.unpack(packed) for packed in coefficients @ rows]
        self._error = max(self._error, error)

    def _collected(self) -> tuple[np.ndarray, list[np.ndarray], float]:
        values = np.concatenate([np.empty((0, len(self._observables))), *self._values])
        return values, self._matrices, self._error
