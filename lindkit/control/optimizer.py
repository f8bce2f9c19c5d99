"""L-BFGS-B on a control problem."""

import itertools
import signal
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from os import PathLike
from typing import Any, NamedTuple, Unpack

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
# Up to this share of the value, decay is a correction to the closed system.
_WEAK_DECAY = 0.03
_LOOSER_SLOPE = 10.0  # than `tol`, for the slope of that correction
# A round on the closed system takes this part of the iterations that are left, but no fewer than the second.
_ROUND, _SHORTEST_ROUND = 2 / 3, 15

Gradient = Callable[[np.ndarray], tuple[float, np.ndarray]]


class Verdict(NamedTuple):
    reason: str  # for stopping
    converged: bool


def _shifted(function: Gradient, start: np.ndarray, offset: float, slope: np.ndarray) -> Gradient:
    def shifted(u: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(u)
        return value + offset + float(np.vdot(slope, u - start)), gradient + slope

    return shifted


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

    @property
    def _left(self) -> int:
        return self._iterations - max(len(self._history) - 1, 0)

    @property
    def _at_limit(self) -> Verdict:
        return Verdict(f"reached the limit of {self._iterations} iterations", False)

    def _climb(self) -> Verdict:
        if self._left > 0 and (closed := self._objective.without_decay(self._best, self._settings)):
            with closed.evaluating(None, None) as evaluate:
                if verdict := self._guided(self._counted(evaluate)):
                    return verdict
        return self._searched(self._counted(self._evaluate), self._left) if self._left > 0 else self._at_limit

    def _counted(self, evaluate: Any, looser: float = 1.0) -> Gradient:
        def counted(u: np.ndarray) -> tuple[float, np.ndarray]:
            self._evaluations += 1
            return evaluate(u, replace(self._settings, tol=looser * self._settings.tol), self._budget)

        return counted

    def _guided(self, closed: Gradient) -> Verdict | None:
        """Rounds on the closed system, corrected to agree with the open one at the start of each, and checked by it.

        None where decay matters too much for that. At the first guess its slope says nothing of the optimum.
        """
        exact, size = self._counted(self._evaluate, _LOOSER_SLOPE), self._objective.units()[1]
        value = self._evaluate(self._best, self._settings, None)[0]
        self._value, self._history, small = value, self._history or [value], self._settings.tol * size
        for has_slope in itertools.chain([False], itertools.repeat(True)):
            start, known, (rough, slope) = self._best, len(self._history), closed(self._best)
            if abs(value - rough) > _WEAK_DECAY * size:
                break
            model = _shifted(
                closed, start, value - rough, exact(start)[1] - slope if has_slope else 0 * slope
            )
            verdict = self._searched(model, min(self._left, max(int(_ROUND * self._left), _SHORTEST_ROUND)))
            foreseen, found = self._value, self._evaluate(self._best, self._settings, None)[0]
            is_settled = has_slope and verdict.converged and abs(found - foreseen) <= small
            if found > value and len(self._history) > known:
                value = found
                self._history[known:] = [*(min(each, value) for each in self._history[known:-1]), value]
            else:
                self._best, self._history = start, self._history[:known]
            self._value = value
            if is_settled or self._left <= 0:
                return verdict if is_settled else self._at_limit
            if has_slope and self._best is start:
                break
        return None

    def _searched(self, evaluate: Gradient, iterations: int) -> Verdict:
        from scipy.optimize import Bounds, minimize

        (units, size), tol = self._objective.units(), self._settings.tol

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            u = (units * x.reshape(self._best.shape)).clip(self._low, self._high)
            value, gradient = evaluate(u)
            if value > self._value:
                self._best, self._value, self._history = u, value, self._history or [value]
                if self._checkpoints and self._checkpoints.due:
                    self._save(self._result("unfinished"))
            interrupts.check()
            return -value / size, -(units * gradient).ravel() / size

        def note_iteration(x: np.ndarray) -> None:
            self._history.append(self._value)
            self._report((len(self._history) - 1) / self._iterations, f"value {self._value:.8g}")

        found = minimize(
            objective,
            (self._best / units).ravel(),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds((self._low / units).ravel(), (self._high / units).ravel()),
            callback=note_iteration,
            options={
                "maxiter": iterations,
                "maxfun": 20 * iterations,
                "maxcor": _REMEMBERED_STEPS,
                "ftol": tol / 100,
                "gtol": tol,
            },
        )
        if found.get("status") == 1:
            return self._at_limit
        if len(self._history) == 1:
            return Verdict("the first guess is stationary: if it is no optimum, start from another", False)
        if found.success:
            return Verdict(
                "converged: the gradient, or the gain of an iteration, is below the tolerance", True
            )
        # Errors of the size of `tol` end the line search near an optimum, but so would a wrong gradient.
        settled = self._history[-1] - self._history[-2] <= 10 * tol * size
        return Verdict("the line search found no better pulse; a tighter tol may go further", bool(settled))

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
