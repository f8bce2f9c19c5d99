"""The two equations 𝓜ρ = 0 of a steady state: 𝓜 is a constant 𝓛, or one period's map less the identity."""

import math
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lindkit.equation.explicit.entries import Entries
from lindkit.equation.periods import check_period
from lindkit.equation.view import Equation
from lindkit.errors import SolverError
from lindkit.machine import memory
from lindkit.model.operators import Matrix, to_dense
from lindkit.model.precision import DOUBLE
from lindkit.plugin.resolvents import Solver, profile_of
from lindkit.plugin.superoperator import Superoperator
from lindkit.run.settings import Settings
from lindkit.stationary.flows import Flow

_EXTENDED = float(np.finfo(np.longdouble).eps)  # no finer than a double on some platforms
# A rate must be this many times the error of a product to be told from zero.
_ROUNDINGS = 16
_UNSEEN = 1e-4  # of the least rate: a change that even long doubles do not show
_SOLVES = 2  # the probe, and the state
# Up to this dimension, plain products of long doubles beat sparse ones.
_MOST_DENSE_EXTENDED = 16
# Up to this size, a period's whole map costs no more than the runs of two iterative solutions.
_MOST_MAPPED = 400
_MOST_PERIODS = 1000  # in one iterative solution


class Balance(Protocol):
    """𝓜 generates a flow that keeps the trace and positivity. It acts on real vectors of ρ's reachable entries."""

    dimension: int
    size: int
    diagonal: np.ndarray
    norm: float
    least_rate: float  # that can be told from zero

    def apply(self, x: np.ndarray) -> np.ndarray: ...

    def change(self, x: np.ndarray, allowed: float) -> tuple[np.ndarray, float]:
        """𝓜x, and about the error of its entries. More effort goes into keeping that below `allowed`."""

    def rest(self, x: np.ndarray) -> float:
        """The ‖𝓜x‖ that rounding of the model or of x explains. It is below `least_rate` where x avoids fast levels."""

    def solve(self, z: float, b: np.ndarray, tol: float) -> np.ndarray:
        """y with (z − 𝓜) y = b."""

    def stats(self) -> dict[str, Any]: ...


class Constant:
    def __init__(self, equation: Equation, resolvent: Any, tol: float) -> None:
        self._equation = equation
        self._operator = operator = Superoperator(equation)
        self._solver = Solver(operator, profile_of(equation, tol, _SOLVES), resolvent)
        self.dimension, self.size, self.diagonal = operator.dimension, operator.size, operator.diagonal
        self.norm, self.least_rate = operator.norm, least_rate(operator)

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._operator.apply(x)

    def solve(self, z: float, b: np.ndarray, tol: float) -> np.ndarray:
        return self._solver.solve(z, b, tol).real

    def change(self, x: np.ndarray, allowed: float) -> tuple[np.ndarray, float]:
        if (rounding := DOUBLE * self.norm * float(np.abs(x).max())) <= allowed:
            return self.apply(x), rounding
        A, jumps = self._extended
        rho = self._operator.unpack(x.astype(np.longdouble))
        half = A @ rho
        change = half + half.conj().T + sum(L @ (L @ rho).conj().T for L in jumps)
        terms = 2 * float((abs(A).astype(float) @ np.abs(rho).astype(float)).max())
        return self._operator.pack_hermitian(change).astype(float), _EXTENDED * terms

    def rest(self, x: np.ndarray) -> float:
        sizes = np.abs(self._operator.unpack(x))
        terms = float(np.linalg.norm(np.abs(self._operator.drift()) @ sizes))
        return max(_ROUNDINGS * DOUBLE * terms, _UNSEEN * self.least_rate)

    @cached_property
    def _extended(self) -> tuple[Matrix, list[Matrix]]:
        """A and the jumps. L†L is formed anew, since its rounding would be a leak that outweighs a slow rate."""
        m, equation = self.dimension, self._equation
        form = to_dense if m <= _MOST_DENSE_EXTENDED else sp.csr_array
        H, *jumps = (
            form(M).astype(np.clongdouble)
            for M in (equation.reached.hamiltonian.get(0, np.zeros((m, m))), *equation.jumps.given)
        )
        return sum((-0.5 * (L.conj().T @ L) for L in jumps), -1j * H), jumps

    def stats(self) -> dict[str, Any]:
        work = self._operator.work
        return {
            "resolvent": self._solver.name,
            "solves": self._solver.solves,
            "steps": work.steps,
            "operator_products": work.operator_products,
        }


def least_rate(operator: Superoperator) -> float:
    return _ROUNDINGS * DOUBLE * operator.norm


class Periodic:
    """Its rates are per period."""

    norm = 1.0

    def __init__(self, equation: Equation, start: float, period: float, settings: Settings) -> None:
        check_period(equation, start, period, settings.max_step)
        entries = equation.of_reach("entries", lambda: Entries(equation.reach))
        self.dimension, self.size, self.diagonal = equation.dimension, entries.size, entries.diagonal
        self._flow = flow = Flow(equation, np.array([start, start + period]), settings, entries)
        self._map, self._solves = None, 0
        if self.size <= _MOST_MAPPED:
            (images,), error = flow.maps(0.0)
            self._map, error = images.T - np.eye(self.size), error / math.sqrt(self.size)
        else:
            trial = np.random.default_rng(0).standard_normal((1, self.size))
            error = flow.through(trial / np.linalg.norm(trial), 0.0)[1]
        self._error = error + flow.fit_error + DOUBLE  # for a vector of length one
        self.least_rate = _ROUNDINGS * self._error
        self._factors: tuple[float, Any] = (0.0, None)

    def apply(self, x: np.ndarray) -> np.ndarray:
        if self._map is not None:
            return self._map @ x
        return self._flow.through(x[None], 0.0)[0][0, 0] - x if x.any() else x

    def change(self, x: np.ndarray, allowed: float) -> tuple[np.ndarray, float]:
        return self.apply(x), self._error * float(np.linalg.norm(x)) / _ROUNDINGS

    def rest(self, x: np.ndarray) -> float:
        return self.least_rate

    def solve(self, z: float, b: np.ndarray, tol: float) -> np.ndarray:
        n, self._solves = self.size, self._solves + 1
        if self._map is not None:
            if self._factors[0] != z:
                self._factors = z, scipy.linalg.lu_factor(z * np.eye(n) - self._map, check_finite=False)
            return scipy.linalg.lu_solve(self._factors[1], b, check_finite=False)
        from scipy.sparse.linalg import LinearOperator, gmres

        most = min(n, _MOST_PERIODS)
        memory.require(8.0 * n * most, f"a periodic steady state of {n} entries", "use `forward`")
        shifted = LinearOperator((n, n), lambda x: z * x - self.apply(x), dtype=float)
        residuals: list[float] = []
        tol = max(tol, self.least_rate)
        y, _ = gmres(
            shifted, b, rtol=tol, restart=most, maxiter=1, callback=residuals.append, callback_type="pr_norm"
        )
        if len(residuals) == _MOST_PERIODS and residuals[-1] > math.sqrt(tol):
            raise SolverError(
                f"the periodic steady state was not found in {most} periods: too many modes decay little in one. "
                "Is there a rotating frame in which the model changes less?"
            )
        return y

    def stats(self) -> dict[str, Any]:
        work = self._flow.work
        return {
            "resolvent": None,
            "solves": self._solves,
            "steps": work.steps,
            "operator_products": work.operator_products,
        }
