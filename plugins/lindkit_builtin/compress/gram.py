import numpy as np

from lindkit import Compressor, Context, Cost, Profile, blocks
from lindkit_builtin.compress.svd import Svd
from lindkit_builtin.compress.truncation import truncate

# Squaring leaves this much noise in the eigenvalues' sum, relative to the trace.
_NOISE = 1e-15
# Of the tolerance, what may go on whole columns before the Gram matrix is formed.
_COLUMNS_SHARE = 0.2
_FEWEST_TO_PRUNE = 24


class Gram(Compressor):
    """Eigenvectors of X†X, or of XX† for a wide X. The rule is on σ², so squaring costs no accuracy that
    matters until the tolerance nears round-off; there it hands over to the SVD.
    """

    name = "gram"

    def compress(self, factor: np.ndarray, tol: float, context: Context) -> tuple[np.ndarray, float]:
        weights = blocks.column_weights(factor)
        noise = _NOISE * float(weights.sum()) * len(weights) ** 0.5
        if tol < 4 * noise:
            return Svd().compress(factor, tol, context)
        pruned = 0.0
        if len(weights) >= _FEWEST_TO_PRUNE:
            order = np.argsort(-weights)
            count, weight = truncate(weights[order], _COLUMNS_SHARE * tol)
            if count < 0.9 * len(weights):
                factor, pruned = factor.take(np.sort(order[:count]), axis=1), weight
        m, n = factor.shape
        values, vectors = np.linalg.eigh(factor @ factor.conj().T if n > m else blocks.gram(factor))
        values, vectors = values[::-1], vectors[:, ::-1]
        rank, dropped = truncate(values, tol - pruned - noise)
        if n > m:
            return vectors[:, :rank] * np.sqrt(np.maximum(values[:rank], 0)), pruned + dropped
        return blocks.multiply(factor, vectors[:, :rank]), pruned + dropped

    def estimate(self, profile: Profile) -> Cost:
        m, n = profile.dimension, 2 * profile.rank + profile.jumps
        small = min(m, n)
        return Cost(6e-5 + 1.5e-10 * m * n * small + 1e-7 * small**2 + 6e-10 * small**3, 32.0 * m * n)
