"""The coefficients of Dormand and Prince's eighth-order pair, as SciPy has them from Hairer's DOP853."""

import functools
from typing import NamedTuple

import numpy as np

STAGES = 12
EXTENDED = STAGES + 4  # with the slope at the end, and three more


class Tableau(NamedTuple):
    """Each row has a factor for each stage."""

    nodes: np.ndarray  # of the extended stages
    stages: np.ndarray  # that give those; the one after the first `STAGES` gives the result
    fifth: np.ndarray  # the error estimate of that order
    third: np.ndarray
    extension: np.ndarray  # row p gives the term in θᵖ⁺¹ of the continuous extension


@functools.cache
def tableau() -> Tableau:
    from scipy.integrate import DOP853

    rise, unit = np.pad(DOP853.B, (0, EXTENDED - STAGES)), np.eye(EXTENDED)
    terms = np.vstack([rise, unit[0] - rise, 2 * rise - unit[0] - unit[STAGES], DOP853.D])
    # Hairer writes the extension in the basis θ, θ(1 − θ), θ²(1 − θ), θ²(1 − θ)², …
    basis, product = np.zeros((len(terms), len(terms))), np.ones(1)
    for degree in range(len(terms)):
        basis[: len(product), degree] = product
        product = np.convolve(product, [0, 1] if degree % 2 else [1, -1])
    return Tableau(
        np.concatenate([DOP853.C, [1.0], DOP853.C_EXTRA]),
        np.vstack([np.pad(DOP853.A, ((0, 0), (0, EXTENDED - STAGES))), rise, DOP853.A_EXTRA]),
        DOP853.E5[:STAGES].copy(),
        DOP853.E3[:STAGES].copy(),
        basis @ terms,
    )
