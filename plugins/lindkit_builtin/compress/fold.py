import numpy as np

from lindkit import Compressor, Context, blocks
from lindkit_builtin.compress.gram import Gram, descending
from lindkit_builtin.compress.truncation import truncate


class Fold(Compressor):
    """Folds the directions beyond `max_rank` into the kept ones at random, where the others drop them.

    With V the eigenvectors of X†X, Y = X(V_kept + V_rest G). G holds independent random phases in the lighter
    half of its columns, and each of its rows has norm one. So the mean of YY† is XX†, and every draw has
    its trace. Where the tolerance alone brings the rank within `max_rank`, this is `gram`.
    """

    name = "fold"
    unbiased = True

    def compress(self, factor: np.ndarray, tol: float, context: Context) -> tuple[np.ndarray, float]:
        most = context.max_rank
        if most is None or min(factor.shape) <= most:
            return Gram().compress(factor, tol, context)
        weights, V = descending(blocks.gram(factor))
        rank, dropped = truncate(weights, tol)
        if rank <= most:
            return blocks.multiply(factor, V[:, :rank]), dropped
        # The noise grows with the weight of the columns that are folded into, and falls with their number.
        hosts = (most + 1) // 2
        G = np.exp(2j * np.pi * context.rng.random((len(weights) - most, hosts))) / hosts**0.5
        W = V[:, :most].copy()
        W[:, -hosts:] += V[:, most:] @ G
        return blocks.multiply(factor, W), 0.0
