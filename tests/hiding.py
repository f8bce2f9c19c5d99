"""Seeded models that are built to hide things between the nodes of a long step, with their exact solutions.

The solutions share no code with lindkit: SciPy's `expm_multiply` on the sparse Liouvillian, piece by piece.
"""

import functools
import itertools
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import expm_multiply

import lindkit as lk
from reference import destroy, gaussian, ket, projector, unit


@dataclass
class Hidden:
    H: np.ndarray
    jumps: list  # with their rates folded in
    start: np.ndarray  # a ket or a matrix
    duration: float
    observables: dict
    drive: tuple = ()  # an operator and its coefficient
    corners: list = field(default_factory=list)  # where the reference must stop

    def model(self):
        return lk.Model([self.H, self.drive] if self.drive else self.H, self.jumps)

    def solve(self, times, adjoint):
        """Yields the matrix at each of `times`, in the order of the sweep."""
        m, eye = len(self.H), sp.eye_array(len(self.H))
        Ls = [sp.csr_array(L) for L in self.jumps]

        is_ket = not Ls and self.start.ndim == 1
        matrix = projector if is_ket else lambda y: y.reshape(m, m)

        def flow(A):
            return A if is_ket else sp.kron(A, eye, "csr") + sp.kron(eye, A.conj(), "csr")

        S = flow(-1j * sp.csr_array(self.H) - sum((L.conj().T @ L for L in Ls), 0 * eye) / 2)
        S += sum((sp.kron(L, L.conj(), "csr") for L in Ls), 0 * S)
        V = flow(-1j * sp.csr_array(self.drive[0])) if self.drive else None
        if adjoint:
            S, V = -S.conj().T.tocsr(), V if V is None else -V.conj().T.tocsr()
        y = (
            (projector(self.start) if self.start.ndim == 1 and not is_ket else self.start)
            .astype(complex)
            .ravel()
        )
        stops = sorted({*times, *self.corners}, reverse=adjoint)
        yield matrix(y)
        for start, stop in itertools.pairwise(stops):
            if V is None:
                y = expm_multiply((stop - start) * S, y)
            else:
                slope = lambda t, y: S @ y + self.drive[1](t) * (V @ y)  # noqa: E731
                with np.errstate(invalid="ignore"):  # its error estimate is 0/0 where nothing moves
                    y = solve_ivp(slope, (start, stop), y, "DOP853", [stop], rtol=1e-10, atol=1e-12).y[:, -1]
            if stop in times:
                yield matrix(y)


def coherent(levels, alpha):
    return unit(np.cumprod([1, *(alpha / np.sqrt(np.arange(1, levels)))]).astype(complex))


def packet(sites, centre, width):
    """It moves to the right at two sites for each unit of time."""
    x = np.arange(sites)
    return unit(np.exp(-(((x - centre) / width) ** 2) - 0.5j * np.pi * x))


def hopping(sites):
    return np.eye(sites, k=1) + np.eye(sites, k=-1)


def _rate(rng, low, high):
    return 10 ** (rng.uniform(low, high) / 2)


def _revival(rng):
    """Commensurate levels: a return probability that is zero, with its slope, nearly all the time."""
    alpha = rng.uniform(3.5, 5.2)
    a = destroy(int(alpha**2 + 5 * alpha))
    psi, n = coherent(len(a), alpha), a.T @ a
    H = 2 * np.pi * (n if rng.random() < 0.6 else n @ n / 64)
    jumps = [_rate(rng, -6, -3) * a] if rng.random() < 0.7 else []
    return Hidden(
        H,
        jumps,
        psi,
        float(rng.choice([4, 5, 8, rng.uniform(3, 9)])),
        {"back": psi} if rng.random() < 0.6 else {"a": a, "n": n},
    )


def _many_periods(rng):
    """Steps of hundreds of periods, and a projector that all the levels agree on once in each."""
    m = rng.integers(10, 24)
    psi, levels = unit(np.exp(-((np.linspace(-3.5, 3.5, m)) ** 2)) + 0j), np.diag(np.arange(m, dtype=complex))
    L = [destroy(m), levels / m, projector(psi)][rng.integers(3)]
    jumps = [_rate(rng, -5, -3) * L]
    return Hidden(2 * np.pi * levels, jumps, psi, float(rng.integers(6, 21)), {"back": psi})


def _travelling(rng, adjoint):
    sites = rng.integers(120, 170)
    psi = packet(sites, 12, rng.uniform(3, 4))
    site = rng.integers(sites // 3, sites - 30)
    watched = {"site": ket(sites, site + 3)}
    return sites, site, psi.conj() if adjoint else psi, (sites - 24) / 2, watched


def _brief_jump(rng, adjoint):
    """It acts only while a packet passes one site: a sink, a hop, or a phase that costs no norm."""
    sites, site, psi, duration, watched = _travelling(rng, adjoint)
    H, here = hopping(sites), ket(sites, site)
    H[-1, -2] = H[-2, -1] = 0  # the last level is the sink
    sink = ket(sites, sites - 1)
    L = [np.outer(sink, here), np.outer(ket(sites, site - 1), here), np.eye(sites) - 2 * projector(here)]
    kind = rng.integers(3)
    L = _rate(rng, -3, -1 - (kind == 2)) * (L[kind].T if adjoint else L[kind])
    start = [psi, (projector(psi) - projector(sink)) / 2, np.outer(psi, psi + sink)][rng.integers(3)]
    return Hidden(H, [L], start, duration, watched | {"sink": sink})


def _brief_drive(rng, adjoint):
    """A slow ramp on one site, which a packet feels only as it passes."""
    sites, site, psi, duration, watched = _travelling(rng, adjoint)
    height = 10 ** rng.uniform(-2, 0)
    drive = projector(ket(sites, site)), lambda t: height * (t / duration - 0.3)
    return Hidden(hopping(sites), [], psi, duration, watched, drive)


def _pulse_train(rng):
    """Short pulses in time with the level spacing."""
    m, count, width = rng.integers(3, 9), rng.integers(3, 9), rng.uniform(0.01, 0.04)
    a, centres, height = destroy(m), np.arange(count) + rng.uniform(0.2, 0.8), rng.uniform(0.05, 0.3) / width

    def pulses(t):
        return height * sum(np.exp(-(((t - centre) / width) ** 2)) for centre in centres)

    H, jumps = 2 * np.pi * rng.integers(1, 6) * a.T @ a, [_rate(rng, -4, -1) * a]
    corners = [centre + k * width for centre in centres for k in (-4, 0, 4)]
    return Hidden(H, jumps, ket(m, 0), float(count), {"a": a, "g": ket(m, 0)}, (a + a.T, pulses), corners)


def _collapse_and_revival(rng):
    alpha = rng.uniform(2, 3.5)
    levels = int(alpha**2 + 5 * alpha)
    a, s = np.kron(destroy(levels), np.eye(2)), np.kron(np.eye(levels), destroy(2))
    jumps = [_rate(rng, -5, -3) * L for L in (a, s)[: rng.integers(3)]]
    start = np.kron(coherent(levels, alpha), ket(2, 1))
    return Hidden(a.T @ s + s.T @ a, jumps, start, 3 * np.pi * alpha, {"P": s.T @ s, "back": start})


def _weak_beside_strong(rng):
    """A faint, fast part in a jump and in an observable that are otherwise slow."""
    m = rng.integers(3, 7)
    B = 10 ** rng.uniform(-3, -1) * gaussian(rng, m, m) + np.diag(rng.normal(size=m))
    H = np.diag(2 * np.pi * rng.integers(0, 60, m)).astype(complex)
    return Hidden(H, [_rate(rng, -2, 0) * B], unit(gaussian(rng, m)), 1.0, {"B": B})


FAMILIES = {
    "revival": lambda rng, adjoint: _revival(rng),
    "many periods": lambda rng, adjoint: _many_periods(rng),
    "brief jump": _brief_jump,
    "brief drive": _brief_drive,
    "pulse train": lambda rng, adjoint: _pulse_train(rng),
    "collapse": lambda rng, adjoint: _collapse_and_revival(rng),
    "weak beside strong": lambda rng, adjoint: _weak_beside_strong(rng),
}


@functools.lru_cache(maxsize=4)
def solved(family, seed, adjoint):
    rng = np.random.default_rng([11, seed])
    hidden = FAMILIES[family](rng, adjoint)
    times = np.linspace(0, hidden.duration, rng.choice([41, 81, 201]) if len(hidden.H) < 100 else 61)
    operators = [projector(O) if O.ndim == 1 else O for O in hidden.observables.values()]
    values = []
    for final in hidden.solve(times, adjoint):
        values.append([np.sum(O.T * final) for O in operators])
    return hidden, times, operators, np.array(values[:: -1 if adjoint else 1]).T, final


def worst_error(family, seed, adjoint, **settings):
    """The largest error of the final state and of each observable at any time, on the scale of `tol`."""
    hidden, times, operators, values, final = solved(family, seed, adjoint)
    driver, start = lk.adjoint if adjoint else lk.forward, hidden.start
    result = driver(hidden.model(), start, times, observables=hidden.observables, **settings)
    own, dual = (2, "nuc") if adjoint else ("nuc", 2)
    errors = [np.linalg.norm(result.final.dense() - final, own)]
    for O, got, exact in zip(operators, result.expect.values(), values, strict=True):
        errors.append(np.abs(got - exact).max() / np.linalg.norm(O, dual))
    return max(errors) / np.linalg.norm(projector(start) if start.ndim == 1 else start, own)


def tolerance(seed):
    return [1e-3, 1e-2, 1e-4, 1e-3, 1e-6][seed // 2 % 5]
