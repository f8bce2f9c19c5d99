import numpy as np
import scipy.linalg

from lindkit import Compressor, Context
from lindkit_builtin.compress.truncation import truncate


class Svd(Compressor):
    """The truncated singular value decomposition: the narrowest factor there is, and the reference."""

    name = "svd"
    any_subspace = True

    def compress(self, factor: np.ndarray, tol: float, context: Context) -> tuple[np.ndarray, float]:
        try:
            U, singular, _ = np.linalg.svd(factor, full_matrices=False)
        except np.linalg.LinAlgError:  # divide and conquer fails now and then
            U, singular, _ = scipy.linalg.svd(factor, full_matrices=False, lapack_driver="gesvd")
        rank, dropped = truncate(singular**2, tol)
        return U[:, :rank] * singular[:rank], dropped
