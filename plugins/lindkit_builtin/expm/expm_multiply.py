import math

import numpy as np

from lindkit import Context, ExpmAction, Generator

# Al-Mohy and Higham's θ₅₅, the norm that one series covers; and a little under their bound (3.13) on norm × columns.
_MOST_NORM, _MOST_WORK = 9.9, 60.0


class ExpmMultiply(ExpmAction):
    """SciPy's `expm_multiply` (Al-Mohy and Higham, 2011), as in the paper. It ignores the tolerance.

    Beyond their bound SciPy estimates norms with NumPy's global generator, so the work goes in pieces within it.
    SciPy does not tell how many products it made, so only one for each column is counted.
    """

    name = "expm_multiply"
    any_subspace = True

    def apply(
        self, generator: Generator, h: float, block: np.ndarray, tol: float, context: Context
    ) -> np.ndarray:
        from scipy.sparse.linalg import expm_multiply

        context.work.operator_products += block.shape[1]
        A = h * generator.matrix()
        diagonal = A.diagonal()
        # The 1-norm once SciPy has taken out the diagonal's mean.
        norm = float((abs(A).sum(axis=0) - abs(diagonal) + abs(diagonal - diagonal.mean())).max())
        steps = max(math.ceil(norm / _MOST_NORM), 1)
        width = int(_MOST_WORK / max(norm / steps, _MOST_WORK / (block.shape[1] + 1)))
        A, pieces = A / steps, np.split(block, range(width, block.shape[1], width), axis=1)
        for _ in range(steps):
            pieces = [expm_multiply(A, piece) for piece in pieces]
        return np.hstack(pieces)
