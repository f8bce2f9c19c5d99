"""`propagator`."""

import math
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from lindkit.equation.explicit.entries import Entries
from lindkit.equation.view import Equation
from lindkit.errors import InputError
from lindkit.machine import memory
from lindkit.model.coefficients import is_number
from lindkit.model.precision import DOUBLE
from lindkit.model.statement import Model, definition_of
from lindkit.run.direct.arrays import constant_of
from lindkit.run.settings import Settings, checked_times
from lindkit.states.occupation import Occupation
from lindkit.stationary.arguments import blas_threads, warn_of
from lindkit.stationary.flows import Flow

_STEPS_SHARE = 0.5  # of tol; the rest is for the fits of the coefficients, and for rounding
_MOST_DIRECT = (
    2000  # entries of all maps, up to which an exponential for each costs less than compiling the equation
)
_WORK_MATRICES = 6  # of an exponential, in the size of one result


def propagator(
    model: Model,
    times: ArrayLike,
    *,
    tol: float = 1e-8,
    unitary: bool = False,
    max_step: float | None = None,
    max_steps: int = 1_000_000,
    breakpoints: Any = (),
) -> np.ndarray:
    """The maps from times[0] to each of `times`, as m² × m² matrices that act on ρ's stacked columns, like QuTiP's.

    times: ascending. A single number gives the one map from 0 to there.
    tol: the error of what any map gives, in the trace norm relative to its input's.
    unitary: for a model without jumps, give the m × m matrices U(t) instead, within `tol` in the operator norm.
    max_step, max_steps, breakpoints: as for `forward`.
    """
    definition, is_single = definition_of(model), is_number(times)
    settings = Settings.of(
        {"tol": tol, "max_step": max_step, "max_steps": max_steps, "breakpoints": breakpoints}
    )
    grid, m = checked_times([0, times] if is_single else times), definition.dimension
    n = m if unitary else m * m
    memory.require(
        16.0 * (2 * len(grid) + _WORK_MATRICES) * n * n,
        f"a propagator of {n} × {n} entries at {len(grid)} times",
        "evolve only the states that you need, with `forward`",
    )
    with blas_threads(n):
        maps, error = np.empty((len(grid), n, n), dtype=complex), 0.0
        maps[:] = np.eye(n)
        if (constant := constant_of(definition, backward=False)) and len(constant.operators) == 1:
            error = _by_energies(1j * constant.operators[0], grid, maps[1:])
        elif constant and not unitary and len(grid) * n * n <= _MOST_DIRECT:
            error = _by_exponentials(constant.operators, grid, maps[1:])
        else:
            equation = Equation(definition, start=Occupation(np.ones((m, 1)), is_factor=True))
            if unitary and equation.jumps.count:
                raise InputError(f"unitary needs a model without jumps; this one has {equation.jumps.count}")
            if grid[-1] > grid[0]:
                error = (_of_matrices if equation.jumps.count else _of_kets)(
                    equation, grid, settings, maps[1:]
                )
    if error > settings.tol:
        warn_of(
            f"tol = {settings.tol:g} was not met, as it is near the limit of rounding: the error may be {error:.2g}"
        )
    return maps[-1] if is_single else maps


def _write_unitaries(U: np.ndarray, out: np.ndarray) -> None:
    if out.shape == U.shape:
        out[...] = U
    else:
        out[...] = (U.conj()[:, :, None, :, None] * U[:, None, :, None, :]).reshape(out.shape)


def _by_energies(H: np.ndarray, times: np.ndarray, out: np.ndarray) -> float:
    energies, V = np.linalg.eigh(H)
    _write_unitaries(V * np.exp(-1j * (times[1:, None, None] - times[0]) * energies) @ V.conj().T, out)
    radians = float(max(-energies[0], energies[-1]) * (times[-1] - times[0]))
    return 2 * DOUBLE * math.sqrt(len(H)) * (1 + radians)


def _by_exponentials(operators: np.ndarray, times: np.ndarray, out: np.ndarray) -> float:
    """operators: A, and then the jumps."""
    A, one, n = operators[:1], np.eye(operators.shape[1])[None], out.shape[1]
    B, C = np.concatenate([operators, one]), np.concatenate([one, operators[1:], A])
    L = np.einsum("sjl,sik->jilk", C.conj(), B).reshape(n, n)  # Σ BρC†
    if len(out):
        out[...] = scipy.linalg.expm((times[1:, None, None] - times[0]) * L)
    return DOUBLE * n * (1 + float(np.abs(L).sum(axis=0).max() * (times[-1] - times[0])))


def _of_kets(equation: Equation, times: np.ndarray, settings: Settings, out: np.ndarray) -> float:
    flow = Flow(equation, times, settings, None)
    images, error = flow.maps(_STEPS_SHARE * settings.tol / 2)
    _write_unitaries(images.swapaxes(1, 2), out)
    return 2 * error + flow.fit_error


def _of_matrices(equation: Equation, times: np.ndarray, settings: Settings, out: np.ndarray) -> float:
    m = equation.dimension
    flow = Flow(equation, times, settings, equation.of_reach("entries", lambda: Entries(equation.reach)))
    images, error = flow.maps(_STEPS_SHARE * settings.tol / math.sqrt(m))
    # R acts on r = Re ρ + Im ρ. With P the transpose, the map on stacked columns is (R + PRP + iPR − iRP) / 2.
    R, maps = images.swapaxes(1, 2).reshape(-1, m, m, m, m), out.reshape(-1, m, m, m, m)
    np.add(R, R.transpose(0, 2, 1, 4, 3), out=maps.real)
    np.subtract(R.swapaxes(1, 2), R.swapaxes(3, 4), out=maps.imag)
    out /= 2
    return math.sqrt(m) * error + flow.fit_error
