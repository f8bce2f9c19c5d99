"""`forward` and `adjoint`."""

from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from lindkit.model import Model
from lindkit.results.result import Result
from lindkit.run.loop import Run
from lindkit.run.progress import reporter
from lindkit.run.report import result_of, warn_if_inaccurate
from lindkit.run.settings import Settings


def forward(
    model: Model,
    state: Any,
    times: ArrayLike,
    *,
    observables: Mapping[Any, Any] | None = None,
    progress: bool | Callable[[float], Any] = False,
    **settings: Any,
) -> Result:
    """Evolve `state`, which holds at times[0], to times[-1].

    state: a ket, any matrix, or a `FactoredState`.
    observables: names for operators, kets (their populations) and functions f(t, state).
    progress: True for a bar, or a function of the fraction done.

    Settings:
        tol=1e-6: the error allowed at every output time, in the trace norm relative to the input's.
        stepper, expm, compress="auto": a name, "name:option=value", or an instance.
        steps: a uniform grid in place of adaptive steps; `tol` then governs only the next two.
        compress_tol, expm_tol: budgets for the whole run; one call gets the share h/T.
        max_rank, max_step, max_steps, memory_limit (bytes): limits.
        breakpoints: times at which a coefficient jumps or has a corner.
        store_states=False, seed=0.
    """
    return _solve(Run(model, state, times, Settings.of(settings), observables=observables), progress)


def adjoint(
    model: Model,
    state: Any,
    times: ArrayLike,
    *,
    observables: Mapping[Any, Any] | None = None,
    progress: bool | Callable[[float], Any] = False,
    **settings: Any,
) -> Result:
    """Evolve the observable `state`, which holds at times[-1], back to times[0], so that Tr(qρ) is constant.

    `times` ascend, and the keywords are those of `forward`. `tol` is in the operator norm, relative to Q's.
    """
    run = Run(model, state, times, Settings.of(settings), backward=True, observables=observables)
    return _solve(run, progress)


def _solve(run: Run, progress: Any) -> Result:
    with reporter(progress, "adjoint" if run.equation.backward else "forward") as report:
        while not run.done:
            run.advance()
            report(run.fraction)
    result = result_of(run)
    warn_if_inaccurate(run, result.error_estimate)
    return result
