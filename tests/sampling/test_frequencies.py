import numpy as np
import pytest
import scipy.sparse as sp

import lindkit as lk
from lindkit.equation.view import Equation
from lindkit.model.statement import definition_of
from lindkit.sampling.frequencies import fastest_frequency
from mixed import LOWER, on_sites
from reference import gaussian


def bound_and_width(H, jumps=(), backward=False):
    equation = Equation(definition_of(lk.Model(sp.csr_array(H), list(jumps))), backward)
    return fastest_frequency(equation, 0.0), np.ptp(np.linalg.eigvalsh(H))


@pytest.mark.parametrize("seed", range(12))
def test_it_is_a_bound(seed):
    rng = np.random.default_rng(seed)
    M, L = gaussian(rng, 2, 90, 90) * (rng.random((2, 90, 90)) < 0.003 * seed)
    H = M + M.conj().T + np.diag(100 + seed % 3 * rng.standard_normal(90))
    bound, width = bound_and_width(H, [sp.csr_array(L)], backward=bool(seed % 2))
    assert bound >= width - 1e-9


def test_it_is_close_on_a_chain_whose_discs_are_not():
    lower = on_sites(LOWER, 8)
    hops = sum(lower[k].T @ lower[k + 1] for k in range(7))
    bound, width = bound_and_width(hops + hops.T)
    assert width <= bound < 1.05 * width < 14
