"""A small equation u′ = Su from a multiple of the first unit vector, however stiff, by doubling the time."""

import math

import numpy as np
from scipy.linalg.lapack import dgeqrf

_TERMS = 18  # of Taylor's series, for a norm of one
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_FACTORIALS = np.array([math.factorial(k) for k in range(_TERMS + 1)], dtype=float)


class Projected:
    """Its `times` double up to h."""

    def __init__(self, S: np.ndarray, size: float, h: float) -> None:
        self.norm = float(np.abs(S).sum(axis=0).max())
        levels = math.ceil(math.log2(max(self.norm * h, 1)))
        self.times = h * 2.0 ** np.arange(-levels, 1)
        self._unit, self._start = S * self.times[0], size * np.eye(len(S))[0]
        flow = self._terms(np.eye(len(S))).sum(axis=0)
        self._flows = [flow, *(flow := flow @ flow for _ in range(levels))]
        self._nodes = np.array([self._start, *(size * flow[:, 0] for flow in self._flows)])

    def _terms(self, rows: np.ndarray) -> np.ndarray:
        """Those of rows · exp(S times[0])."""
        powers = [rows, *(rows := rows @ self._unit for _ in range(_TERMS))]
        return (np.array(powers).T / _FACTORIALS).T

    def at(self, times: np.ndarray) -> np.ndarray:
        """u, a row for each time."""
        counts, fractions = np.divmod(times / self.times[0], 1)
        term = self._start
        terms = np.array([term, *(term := self._unit @ term / k for k in range(1, _TERMS + 1))])
        u = fractions[:, None] ** np.arange(_TERMS + 1) @ terms
        for flow in self._flows:
            counts, digits = np.divmod(counts, 2)
            u[digits > 0] = u[digits > 0] @ flow.T
        return u

    def bounds(self, end: np.ndarray, inner: np.ndarray) -> np.ndarray:
        """|end·u(0)| + |end·u(t)| + ∫|inner·u|, for t at each of the `times`.

        The integrals come from those of the squares, which are ‖Ru‖² at an interval's start.
        """
        values = ((1 + _NODES[:, None]) / 2) ** np.arange(_TERMS + 1) * np.sqrt(_WEIGHTS / 2)[:, None]
        R = values @ self._terms(inner) * math.sqrt(self.times[0])
        parts = [float(np.linalg.norm(R @ self._start)) * math.sqrt(self.times[0])]
        for t, flow, u in zip(self.times[:-1], self._flows, self._nodes[1:], strict=False):
            parts.append(float(np.linalg.norm(R @ u)) * math.sqrt(t))
            R = np.triu(dgeqrf(np.vstack([R, R @ flow]))[0][: len(u)])
        ends = np.abs(self._nodes @ end)
        return np.asarray(ends[0] + ends[1:] + np.cumsum(parts))

    def integrals(self, rows: np.ndarray) -> np.ndarray:
        """About ∫‖rows · u‖ up to each of the `times`, from the larger end of each interval."""
        sizes = np.linalg.norm(self._nodes @ rows.T, axis=1)
        return np.cumsum(np.maximum(sizes[:-1], sizes[1:]) * np.diff(self.times, prepend=0))
