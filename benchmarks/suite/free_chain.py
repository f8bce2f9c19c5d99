"""A strongly mixed chain of spins that are free fermions, so that the answer is known at any size."""

import itertools

import numpy as np
import scipy.sparse as sp
from scipy.integrate import solve_ivp

from .workloads import Workload, on_each_site, superposition

_HOPPING, _DEPHASING, _PUMPING = 2.0, 0.04, 0.35
_TIMES = np.linspace(0, 2.5, 51)


def free_chain(count: int) -> Workload:
    """Hopping and dephasing, with loss at the first site and gain at the last, from |0101…⟩."""
    dims = [2] * count
    Z = on_each_site(sp.diags_array([1.0, -1.0]), dims)
    raising = on_each_site(sp.csr_array([[0.0, 0.0], [1.0, 0.0]]), dims)
    hops = sp.csr_array(sum(a @ b.T for a, b in itertools.pairwise(raising)))
    jumps = [*((L, _DEPHASING) for L in Z), (sp.csr_array(raising[0].T), _PUMPING), (raising[-1], _PUMPING)]
    initial = superposition(dims, [site % 2 for site in range(count)])
    return Workload(dims, _HOPPING * (hops + hops.T), [], jumps, initial, _TIMES, {"z": Z[0]})


def exact(count: int) -> np.ndarray:
    """⟨Z₀⟩ at those times, from the closed equation of C_jk = ⟨c_j†c_k⟩."""
    h = _HOPPING * (np.eye(count, k=1) + np.eye(count, k=-1))
    first, last = np.diag(np.eye(count)[0]), np.diag(np.eye(count)[-1])

    def slope(t: float, y: np.ndarray) -> np.ndarray:
        C = y.reshape(count, count)
        pumped = last - ((first + last) @ C + C @ (first + last)) / 2
        dephased = -4 * (C - np.diag(C.diagonal()))
        return np.ravel(1j * (h @ C - C @ h) + _PUMPING * pumped + _DEPHASING * dephased)

    start = np.diag(np.arange(count) % 2).astype(complex).ravel()
    return 1 - 2 * solve_ivp(slope, _TIMES[[0, -1]], start, t_eval=_TIMES, rtol=1e-10, atol=1e-12).y[0].real
