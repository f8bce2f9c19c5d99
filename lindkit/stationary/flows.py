"""Many vectors carried through the same times, after one scan of the coefficients."""

import math

import numpy as np
import scipy.linalg

from lindkit.equation.explicit import matrices
from lindkit.equation.explicit.entries import Entries
from lindkit.equation.explicit.system import LinearSystem
from lindkit.equation.table import Table
from lindkit.equation.view import Equation
from lindkit.errors import SolverError
from lindkit.machine.work import Work
from lindkit.model.precision import DOUBLE
from lindkit.run.course import Course
from lindkit.run.settings import Settings

# The vectors that share a series. Its terms then stay in the cache.
_GROUP_BYTES = 2**15
# A series pauses after this many entries of products, so that an interrupt is noticed.
_ENTRIES_AT_ONCE = 1e8
_SAME_STEP = 4  # roundings of the time, by which the steps of an even grid differ


class Flow:
    """Of ρ's `entries`, or of kets where there are none. The times ascend, and the last is after the first."""

    def __init__(
        self, equation: Equation, times: np.ndarray, settings: Settings, entries: Entries | None
    ) -> None:
        course = Course(equation, times, settings)
        table, self._times, self._settings = course.table, times, settings
        active = tuple(np.flatnonzero(table.series.any(axis=(0, 1))).tolist())
        if entries is None:
            self._built = equation.of_reach(("of kets", active), lambda: matrices.of_kets(equation, active))
        else:
            self._built = equation.of_reach(
                ("of entries", active), lambda: matrices.of_entries(equation, active, entries)
            )
        self._weights = Table(table.edges, table.series[:, :, active], table.degrees)
        self._kind: type = complex if entries is None else float
        self._columns = 1 if entries is None else equation.dimension
        self._is_stepwise_constant, self.fit_error = not course.time_dependent, course.fit_error
        self.size, self.work = self._built.size, Work()

    def _system(self, work: Work) -> LinearSystem:
        settings = self._settings
        return LinearSystem(
            self._built, self._weights, work, self._columns, 1.0, settings.max_step, settings.max_steps
        )

    def maps(self, tol: float) -> tuple[np.ndarray, float]:
        """Each unit vector's image in a row, at each time but the first. And their error in the Frobenius norm."""
        n = self.size
        identity: np.ndarray = np.eye(n, dtype=self._kind)
        if self._is_stepwise_constant:
            return self._by_exponentials(identity)
        group = max(_GROUP_BYTES // identity[0].nbytes, 1)
        images, squares = np.empty((len(self._times) - 1, n, n), dtype=identity.dtype), 0.0
        for first in range(0, n, group):
            rows = slice(first, first + group)
            images[:, rows], error = self.through(identity[rows], tol / math.sqrt(math.ceil(n / group)))
            squares += error**2
        return images, math.sqrt(squares)

    def through(self, y: np.ndarray, tol: float, times: np.ndarray | None = None) -> tuple[np.ndarray, float]:
        """The same for the rows of y, perhaps through other times within the flow's.

        A `tol` of zero asks for all that rounding allows.
        """
        times = self._times if times is None else times
        t, times, work = float(times[0]), times[1:], Work()
        system, rate, error = self._system(work), tol / (times[-1] - t), 0.0
        found = [np.broadcast_to(y, (int(times.searchsorted(t, "right")), *y.shape))]
        while t < times[-1]:
            done = system.taylor(
                y, t, times[times.searchsorted(t, "right") :], rate, _ENTRIES_AT_ONCE / y.size
            )
            if not (done.t > t and math.isfinite(done.error)):
                cause = (
                    "it needs more than max_steps"
                    if work.steps >= self._settings.max_steps
                    else "it is singular"
                )
                raise SolverError(f"the flow could not be followed beyond t = {done.t:.6g}: {cause}")
            found.append(done.vectors)
            t, y, error = done.t, done.final, error + done.error
        self.work.steps += work.steps
        self.work.operator_products += work.operator_products
        return np.concatenate(found), error

    def _by_exponentials(self, y: np.ndarray) -> tuple[np.ndarray, float]:
        system, times = self._system(self.work), self._times
        images, z = np.empty((len(times) - 1, *y.shape), dtype=y.dtype), system.to_blocks(y)
        t, written, radians = float(times[0]), 0, 0.0
        slack = _SAME_STEP * math.ulp(max(abs(t), abs(times[-1])))
        for start, stop in zip(system.edges[:-1].tolist(), system.edges[1:].tolist(), strict=True):
            M = system.blocks((start + stop) / 2).swapaxes(1, 2)
            step, exponential, norm = -math.inf, M, float(np.abs(M).sum(axis=1).max())
            for end in [*times[written + 1 : times.searchsorted(stop, "right")].tolist(), None]:
                if (h := (stop if end is None else end) - t) > slack:
                    if abs(h - step) > slack:
                        step, exponential = h, scipy.linalg.expm(h * M)
                    z, t, radians = z @ exponential, t + step, radians + 1 + step * norm
                if end is not None:
                    images[written], written = system.from_blocks(z), written + 1
            radians += slack * norm / DOUBLE
        return images, DOUBLE * radians * math.sqrt(len(y))
