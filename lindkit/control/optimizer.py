"""L-BFGS-B on a control problem."""

import signal
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from os import PathLike
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from lindkit.control.objective import control_settings, tape_budget
from lindkit.control.problem import ControlProblem
from lindkit.errors import InputError, LindkitError, checked_integer
from lindkit.files.checkpoints.folder import Checkpoints, refuse_resume_without
from lindkit.files.disk import hdf5, interrupts
from lindkit.files.reading import read_control
from lindkit.files.results.control import ControlResult
from lindkit.files.writing import write_control
from lindkit.machine import workers as cluster
from lindkit.run.progress import reporter
from lindkit.run.resuming.identity import settings_signature
from lindkit.run.settings import Keywords, Settings

ITERATIONS = 200
_REMEMBERED_STEPS = 30
# The last value comes from a run this much tighter, but no nearer to rounding than this.
_CHECK_FACTOR, _TIGHTEST_CHECK = 30, 1e-11


def optimize(
    problem: ControlProblem,
    u: ArrayLike | None = None,
    *,
    iterations: int = ITERATIONS,
    progress: bool | Callable[[float], Any] = False,
    output: str | PathLike[str] | None = None,
    resume: bool = False,
    memory_budget: float | None = None,
    workers: int | None = None,
    client: Any = None,
    **settings: Unpack[Keywords],
) -> ControlResult:
    """Maximise the problem's value from the first guess `u`, by default the allowed pulse nearest to zero.

    Ctrl-C ends the search, and the best pulse so far is returned.
    output: an .h5 or .csv file. The search then writes checkpoints, and `resume` goes on from the best pulse.
    workers, client: a number of local Dask workers to start, or a client, for the targets to run on.
    The other keywords are those of `value_and_gradient` and of the drivers.
    """
    if not isinstance(problem, ControlProblem):
        raise InputError(f"problem must be a lindkit.ControlProblem; got {type(problem).__name__}")
    search = Search(problem, u, iterations, control_settings(settings), memory_budget)
    result = search.run(progress, output, resume, workers, client)
    if search.interrupt and interrupts.number_of(search.interrupt) != signal.SIGINT:
        raise search.interrupt
    return result


class Search:
    def __init__(
        self,
        problem: ControlProblem,
        u: ArrayLike | None,
        iterations: int,
        settings: Settings,
        memory_budget: float | None = None,
        source: Any = None,
    ) -> None:
        checked_integer(iterations, "iterations", 1)
        self._problem, self._iterations, self._settings, self._source = problem, iterations, settings, source
        self._objective = problem.__lindkit_objective__()
        self._budget = tape_budget(memory_budget, settings)
        self._low, self._high = problem.bounds.T.reshape(2, *problem.shape)
        guess = np.clip(0, self._low, self._high) if u is None else self._objective.checked(u)
        self._best = guess.clip(self._low, self._high)
        if not np.allclose(self._best, guess, rtol=1e-12, atol=0):
            c, k = np.unravel_index(np.abs(self._best - guess).argmax(), guess.shape)
            raise InputError(
                f"u must lie within the bounds {problem.controls[c].bounds} of {problem.names[c]!r}; "
                f"got {guess[c, k]:g} in slice {k}"
            )
        self._value = -np.inf
        self._history: list[float] = []
        self._evaluations, self._began = 0, time.monotonic()
        self._checkpoints: Checkpoints | None = None
        self.interrupt: BaseException | None = None

    def run(
        self, progress: Any, output: Any, resume: bool, workers: int | None, client: Any
    ) -> ControlResult:
        refuse_resume_without(output, resume)
        cluster.check(workers, client)
        with ExitStack() as stack:
            if output is not None:
                self._checkpoints = Checkpoints(output, "control", self._settings.checkpoint_every)
                signature = self._objective.signature() | settings_signature(self._settings)
                if found := self._checkpoints.find(signature, resume):
                    with hdf5.opening(found) as file:
                        earlier = read_control(file, self._source)
                    if earlier.converged:
                        return earlier
                    self._take_over(earlier)
                stack.enter_context(self._checkpoints)
            stack.enter_context(interrupts.watching())
            self._evaluate = stack.enter_context(self._objective.evaluating(workers, client))
            self._report = stack.enter_context(reporter(progress, "optimize"))
            try:
                result = self._checked_result(*self._climb())
                if self._checkpoints:
                    self._checkpoints.write_output(result)
                    self._checkpoints.remove()
            except BaseException as error:
                if not self._history:
                    raise
                result = self._rescued(error)
        return result

    def _take_over(self, earlier: ControlResult) -> None:
        self._best, self._value = earlier.controls, earlier.stats["search_value"]
        self._history, self._evaluations = earlier.history.tolist(), earlier.stats["evaluations"]
        self._began -= earlier.stats["seconds"]

    def _climb(self) -> tuple[str, bool]:
        """The reason for stopping, and whether that is convergence."""
        from scipy.optimize import Bounds, minimize

        (units, size), tol = self._objective.units(), self._settings.tol

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            u = (units * x.reshape(self._best.shape)).clip(self._low, self._high)
            value, gradient = self._evaluate(u, self._settings, self._budget)
            self._evaluations += 1
            if value > self._value:
                self._best, self._value, self._history = u, value, self._history or [value]
                if self._checkpoints and self._checkpoints.due:
                    self._save(self._result("unfinished"))
            interrupts.check()
            return -value / size, -(units * gradient).ravel() / size

        def note_iteration(x: np.ndarray) -> None:
            self._history.append(self._value)
            self._report((len(self._history) - 1) / self._iterations, f"value {self._value:.8g}")

        limit = f"reached the limit of {self._iterations} iterations"
        if (left := self._iterations - max(len(self._history) - 1, 0)) <= 0:
            return limit, False
        found = minimize(
            objective,
            (self._best / units).ravel(),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds((self._low / units).ravel(), (self._high / units).ravel()),
            callback=note_iteration,
            options={
                "maxiter": left,
                "maxfun": 20 * left,
                "maxcor": _REMEMBERED_STEPS,
                "ftol": tol / 100,
                "gtol": tol,
            },
        )
        if found.get("status") == 1:
            return limit, False
        if len(self._history) == 1:
            return "the first guess is stationary: if it is no optimum, start from another", False
        if found.success:
            return "converged: the gradient, or the gain of an iteration, is below the tolerance", True
        # Errors of the size of `tol` end the line search near an optimum, but so would a wrong gradient.
        settled = self._history[-1] - self._history[-2] <= 10 * tol * size
        return "the line search found no better pulse; a tighter tol may go further", bool(settled)

    def _result(self, reason: str, converged: bool = False, value: float | None = None) -> ControlResult:
        problem, final = self._problem, self._value if value is None else value
        expectation = final + self._objective.cost(self._best)
        return ControlResult(
            controls=self._best,
            names=problem.names,
            times=problem.times,
            value=final,
            expectation=expectation,
            gate_fidelity=expectation if self._objective.is_gate else None,
            history=np.array(self._history),
            reason=reason,
            converged=converged,
            complete=value is not None,
            stats={
                "iterations": len(self._history) - 1,
                "evaluations": self._evaluations,
                "search_value": self._value,
                "seconds": time.monotonic() - self._began,
            },
            settings=self._settings.described(),
            source=self._source,
        )

    def _checked_result(self, reason: str, converged: bool) -> ControlResult:
        """An optimiser also climbs the solver's errors, so the value comes from a run that it has not seen."""
        given = self._settings
        tighter = replace(
            given,
            tol=min(given.tol, max(given.tol / _CHECK_FACTOR, _TIGHTEST_CHECK)),
            steps=given.steps and 3 * given.steps,
            compress_tol=None,
            expm_tol=None,
        )
        self._report(1.0, "checking the value")
        return self._result(reason, converged, self._evaluate(self._best, tighter, None)[0])

    def _save(self, result: ControlResult) -> None:
        if self._checkpoints:
            with self._checkpoints.saving() as file:
                write_control(file, result)

    def _rescued(self, error: BaseException) -> ControlResult:
        """Keep the best pulse. Only an interrupt then ends without an error."""
        stopped = isinstance(error, KeyboardInterrupt)
        result = self._result("interrupted" if stopped else "failed")
        if isinstance(error, LindkitError):
            error.result = result
        if self._checkpoints:
            with interrupts.shielded(), suppress(LindkitError):
                self._save(result)
                error = self._checkpoints.explained(error, f"of {len(self._history) - 1} iterations")
                if stopped:
                    self._checkpoints.write_output(result)
        if not stopped:
            raise error
        self.interrupt = error
        return result
