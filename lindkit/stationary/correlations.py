"""`correlation`, by the quantum regression theorem."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from lindkit.drivers import adjoint, forward
from lindkit.equation.explicit.entries import Entries
from lindkit.equation.reach.closure import Everywhere
from lindkit.equation.view import Equation
from lindkit.errors import InputError
from lindkit.machine import memory
from lindkit.model.coefficients import real_vector
from lindkit.model.definition import Definition
from lindkit.model.operators import SMALL, Matrix, dagger, largest_entry
from lindkit.model.statement import Model, definition_of
from lindkit.run.settings import Keywords, Settings, checked_times
from lindkit.states.base import State
from lindkit.states.combination import Combination
from lindkit.states.dense import around_matrix
from lindkit.states.factored import FactoredState, around_factor
from lindkit.states.inputs import Input
from lindkit.stationary import steady
from lindkit.stationary.arguments import blas_threads, operator_of, warn_of
from lindkit.stationary.flows import Flow

_DEFAULT_TOL = 1e-8
# The steady state is sought this much finer than tol, which costs little. Bρ may be far smaller than ρ.
_FINER_STATE = 1e-3
# The adjoint is of full rank. Above this dimension, it pays only if the states' ranks add up to more than m.
_ALWAYS_ADJOINT = 128
# Up to this dimension, and with no other settings, the rows of a driven model share one scan of its coefficients.
_MOST_SHARING, _SHARED_SETTINGS = 8, {"tol", "max_step", "max_steps", "breakpoints"}


def correlation(
    model: Model,
    A: Any,
    B: Any,
    delays: ArrayLike,
    state: Any = None,
    *,
    left: Any = None,
    times: ArrayLike | None = None,
    period: float | None = None,
    **settings: Unpack[Keywords],
) -> np.ndarray:
    """⟨A(t + τ) B(t)⟩ for each delay τ ≥ 0, or with a third operator ⟨left(t) A(t + τ) B(t)⟩.

    B: may be None, for ⟨left(t) A(t + τ)⟩.
    state: the state at the first time t. By default the steady state, for which a driven model needs its `period`.
    times: ascending values of t, which give the result a row each. Without them, t is 0.
    tol=1e-8: the error allowed, relative to the product of the operators' norms. Other settings are those of `forward`.
    """
    definition = definition_of(model)
    A = operator_of(A, "A", definition)
    B, left = (
        None if O is None else operator_of(O, name, definition) for name, O in (("B", B), ("left", left))
    )
    checked = Settings.of({"tol": _DEFAULT_TOL, **settings})
    starts, given = np.zeros(1) if times is None else checked_times(times), real_vector(delays, "delays")
    if given.min(initial=0) < 0:
        raise InputError(
            f"delays must not be negative; got {given.min():g}. For ⟨A(t) B(t + τ)⟩, give B first and A as `left`"
        )
    if state is not None and period is not None:
        raise InputError(
            "period selects the periodic steady state, and has no use beside state; give one of them"
        )
    taus, places = np.unique(np.append(0.0, given), return_inverse=True)
    is_constant, count = not Equation(definition).functions, len(starts)
    runs: Any = {**settings, "tol": checked.tol / 2}
    if state is None:
        scan: Any = (
            {} if period is None else {"max_step": checked.max_step, "breakpoints": checked.breakpoints}
        )
        with blas_threads(model.dimension):
            found = steady.find(
                definition, None, _FINER_STATE * checked.tol, period, "auto", starts[0], **scan
            )
        if found.error > checked.tol:
            warn_of(steady.shortfall(checked.tol, found.error))
        state = around_matrix(found.rho, model.dims)
        starts = starts[:1] if is_constant else starts
    states = _states(model, state, starts, runs)
    if not largest_entry(A):
        rows = np.zeros((len(states), len(taus)), dtype=complex)
    elif is_constant and _adjoint_pays(states, len(taus)):
        rows = _by_adjoint(model, A, [_sandwich(B, rho.dense(), left) for rho in states], taus, runs)
    elif not is_constant and _share_a_scan(states, starts[0] + taus, settings):
        disturbed = [_sandwich(B, rho.dense(), left) for rho in states]
        rows = _after_one_scan(definition, A, disturbed, starts, taus, Settings.of(runs))
    else:
        origins = 0 * starts if is_constant else starts
        rows = np.array(
            [
                _row(model, A, _disturbed(B, rho, left), t + taus, runs)
                for t, rho in zip(origins, states, strict=True)
            ]
        )
    values = rows[:, places[1:]]
    return values[0] if times is None else np.broadcast_to(values, (count, len(given))).copy()


def _states(model: Model, state: Any, times: np.ndarray, settings: Any) -> Sequence[State]:
    if times[-1] > times[0]:
        return forward(model, state, times, **settings | {"store_states": True}).states
    if isinstance(state, State) and state.dimension == model.dimension:
        return [state] * len(times)
    given = Input(state, "state", model.dimension, model.dims, backward=False)
    phases, parts, _ = given.factored(0.0)
    return [Combination([given.scale * phase for phase in phases], parts)] * len(times)


def _adjoint_pays(states: Sequence[State], delays: int) -> bool:
    m = states[0].dimension
    if len(states) == 1 or (m > _ALWAYS_ADJOINT and sum(state.rank for state in states) < m):
        return False
    size = 16.0 * m * m * (2 * len(states) + 2 * delays)
    return size <= memory.ALWAYS_AVAILABLE or size <= memory.available_bytes() / 2


def _by_adjoint(
    model: Model, A: Matrix, disturbed: list[np.ndarray], delays: np.ndarray, settings: Any
) -> np.ndarray:
    """Tr(A(τ) σ) for every σ and τ, from one run of A in the Heisenberg picture."""
    evolved = adjoint(model, A, -delays[::-1], **settings | {"store_states": True}).states[::-1]
    columns = np.array([q.dense().T.ravel() for q in evolved])
    return np.reshape(disturbed, (len(disturbed), -1)) @ columns.T


def _share_a_scan(states: Sequence[State], times: np.ndarray, settings: Mapping[str, Any]) -> bool:
    is_small = states[0].dimension <= _MOST_SHARING
    return is_small and len(states) > 1 and times[-1] > times[0] and set(settings) <= _SHARED_SETTINGS


def _after_one_scan(
    model: Definition,
    A: Matrix,
    disturbed: list[np.ndarray],
    starts: np.ndarray,
    delays: np.ndarray,
    settings: Settings,
) -> np.ndarray:
    """The rows of a small driven model, for which a run's set-up would cost more than its steps."""
    m, equation = model.dimension, Equation(model, start=Everywhere(model.dimension))
    entries = equation.of_reach("entries", lambda: Entries(equation.reach))
    flow = Flow(equation, np.append(starts, starts[-1] + delays[-1]), settings, entries)
    rows, worst = np.zeros((len(starts), len(delays)), dtype=complex), 0.0
    functional = entries.functional(A.ravel())
    with blas_threads(m):
        for row, t, sigma in zip(rows, starts, disturbed, strict=True):
            if size := np.linalg.norm(sigma):
                x = entries.functional(sigma.ravel()) / size
                y, error = flow.through(
                    np.array([x.real, x.imag]), settings.tol / (2 * math.sqrt(m)), t + delays
                )
                row[:] = size * np.append(x @ functional, (y[:, 0] + 1j * y[:, 1]) @ functional)
                worst = max(worst, math.sqrt(m) * error + flow.fit_error)
    if worst > settings.tol:
        warn_of(f"tol was not met, as it is near the limit of rounding: the error may be {worst:.2g}")
    return rows


def _row(model: Model, A: Matrix, disturbed: Any, times: np.ndarray, settings: Any) -> np.ndarray:
    if disturbed is None:
        return np.zeros(len(times), dtype=complex)
    return forward(model, disturbed, times, observables={"A": A}, **settings).expect["A"].astype(complex)


def _sandwich(B: Matrix | None, rho: np.ndarray, left: Matrix | None) -> np.ndarray:
    rho = rho if B is None else B @ rho
    return rho if left is None else rho @ left


def _disturbed(B: Matrix | None, state: State, left: Matrix | None) -> Any:
    """B ρ left, in low rank where ρ is; None if it is zero."""
    state = Combination([1], [state]) if isinstance(state, FactoredState) else state
    if state.dimension <= SMALL or not isinstance(state, Combination) or 4 * state.rank > state.dimension:
        matrix = _sandwich(B, state.dense(), left)
        return matrix if matrix.any() else None
    phases, parts = [], []
    for phase, part in zip(state.phases, state.parts, strict=True):
        X, Y = (
            part.factor if O is None else O @ part.factor for O in (B, None if left is None else dagger(left))
        )
        if (x := np.linalg.norm(X)) and (y := np.linalg.norm(Y)):
            # XY† = ¼ Σ u (X + uY)(X + uY)† over the fourth roots of one. Equal norms keep the terms from cancelling.
            for unit in (1, 1j, -1, -1j):
                phases.append(phase * unit * float(x * y) / 4)
                parts.append(around_factor(X / x + unit * Y / y, state.dims))
    return Combination(phases, parts) if parts else None
