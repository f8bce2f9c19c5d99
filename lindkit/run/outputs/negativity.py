"""Whether a Hermitian matrix is positive, and what it lacks, without all of its eigenvectors.

Large matrices go to SciPy's BLAS alone, whose threads would fight NumPy's, and transposed, which spares a reordering.
"""

import numpy as np

LARGE = 200  # from this dimension on, Cholesky's factor costs far less than the eigenvectors


def is_positive(rho: np.ndarray, lift: float) -> bool:
    lifted = rho.copy()
    lifted.flat[:: len(rho) + 1] += lift
    if len(rho) >= LARGE:
        from scipy.linalg.lapack import zpotrf

        return not zpotrf(lifted.T, clean=False, overwrite_a=True)[1]
    try:
        np.linalg.cholesky(lifted)
    except np.linalg.LinAlgError:
        return False
    return True


def lacking(rho: np.ndarray, faint: float, allowed: float) -> np.ndarray:
    """Orthogonal columns X that make ρ + XX† positive.

    Cholesky's pivots above `faint` split off a positive matrix, and leave a smaller eigenproblem. A pivot that is
    mostly error magnifies what is left. So where X would weigh more than `allowed`, it is ρ's own negative part.
    """
    from scipy.linalg.blas import zherk
    from scipy.linalg.lapack import zpstrf

    conjugate, pivots, rank, _ = zpstrf(rho.T, tol=faint, lower=True)
    if 0 < rank < len(rho):
        rest = pivots[rank:] - 1
        left = zherk(-1, conjugate[rank:, :rank], 1, rho[np.ix_(rest, rest)].T, lower=True, overwrite_c=True)
        columns = _negative_part(left)
        if np.vdot(columns, columns).real <= allowed:
            X = np.zeros((len(rho), columns.shape[1]), dtype=complex)
            X[rest] = columns
            return X
    return _negative_part(rho.T)


def _negative_part(transposed: np.ndarray) -> np.ndarray:
    """As a factor. It reads the lower triangle."""
    from scipy.linalg import eigh

    values, vectors = eigh(transposed, subset_by_value=(-np.inf, 0.0), check_finite=False)
    return np.asarray(vectors.conj() * np.sqrt(-values))
