import numpy as np

from lindkit import Compressor, Context, InputError, blocks
from lindkit_builtin.compress.svd import Svd

_SKETCH_SHARE = 0.5  # of the tolerance; the rest lets the SVD drop what the sketch has too much


class RandomizedSvd(Compressor):
    """A rank-adaptive randomised SVD that projects from the right: Y = XW with W orthonormal.

    Then XX† − YY† is positive, and ‖X − XWW†‖²_F is exactly the trace-norm error, so the sketch grows until
    that fits. The textbook QQ†X would leave cross terms of the order of the tolerance's square root.

    block: the columns of the first sketch; each further one doubles the total.
    """

    name = "rsvd"
    any_subspace = True

    def __init__(self, block: int = 12) -> None:
        if not isinstance(block, int) or block < 1:
            raise InputError(f"block must be a positive integer; got {block!r}")
        self.block = block

    def compress(self, factor: np.ndarray, tol: float, context: Context) -> tuple[np.ndarray, float]:
        n = factor.shape[1]
        residual, W = factor, np.empty((n, 0), dtype=complex)
        while (count := max(self.block, W.shape[1])) + W.shape[1] < min(factor.shape):
            sketch = context.rng.standard_normal((n, 2 * count)).view(complex)
            Q = np.linalg.qr(blocks.multiply(residual, sketch))[0]
            W = np.linalg.qr(np.hstack([W, (Q.conj().T @ residual).conj().T]))[0]
            projected = blocks.multiply(factor, W)
            residual = factor - blocks.multiply(projected, W.conj().T)
            missed = float(np.vdot(residual, residual).real)
            if missed <= _SKETCH_SHARE * tol:
                narrow, dropped = Svd().compress(projected, tol - missed, context)
                return narrow, missed + dropped
        return Svd().compress(factor, tol, context)  # the sketch would be as wide as the factor
