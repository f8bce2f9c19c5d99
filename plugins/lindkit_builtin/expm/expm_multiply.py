import numpy as np

from lindkit import Context, ExpmAction, Generator


class ExpmMultiply(ExpmAction):
    """SciPy's `expm_multiply` (Al-Mohy and Higham, 2011), as in the paper. It ignores the tolerance.

    SciPy does not tell how many products it made, so only one for each column is counted.
    """

    name = "expm_multiply"
    any_subspace = True

    def apply(
        self, generator: Generator, h: float, block: np.ndarray, tol: float, context: Context
    ) -> np.ndarray:
        from scipy.sparse.linalg import expm_multiply

        context.work.operator_products += block.shape[1]
        # Its norm estimate draws from NumPy's global generator: make that repeatable, and leave no trace.
        users_state = np.random.get_state()
        np.random.seed(0)
        try:
            return expm_multiply(h * generator.matrix(), block)
        finally:
            np.random.set_state(users_state)
