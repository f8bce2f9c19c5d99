"""`spectrum`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lindkit.equation.view import Equation
from lindkit.errors import InputError
from lindkit.model.coefficients import real_vector
from lindkit.model.operators import on_levels, to_dense
from lindkit.model.statement import Model, definition_of
from lindkit.plugin.resolvents import Solver, profile_of
from lindkit.plugin.superoperator import Superoperator
from lindkit.states.occupation import Occupation
from lindkit.stationary import steady
from lindkit.stationary.arguments import blas_threads, operator_of, positive, warn_of
from lindkit.stationary.transfer import SOLVES_PER_POLE, Transfer

# The steady state is sought this much finer than tol, which costs little. Bρ may be far smaller than ρ.
_FINER_STATE = 1e-5


def spectrum(
    model: Model,
    A: Any,
    B: Any,
    frequencies: ArrayLike,
    state: Any = None,
    *,
    tol: float = 1e-6,
    resolvent: Any = "auto",
) -> np.ndarray:
    """S(ω) = 2 Re ∫₀^∞ e^{−iωτ} (⟨A(τ) B(0)⟩ − ⟨A⟩⟨B⟩) dτ in the steady state of a constant model, as in QuTiP.

    For A = B† that is the Fourier transform over all τ, without the elastic peak at ω = 0.
    state: decides the steady state where that is not unique.
    tol: the error allowed, relative to the largest modulus of that integral at the frequencies.
    resolvent: a name, "name:option=value", or an instance.
    """
    definition, tol = definition_of(model), positive(tol, "tol")
    A, B = operator_of(A, "A", definition), operator_of(B, "B", definition)
    omegas = real_vector(frequencies, "frequencies")
    if functions := Equation(definition).functions:
        raise InputError(
            f"a spectrum needs a constant model; {functions[0].label} depends on time. Transform a `correlation`"
        )
    with blas_threads(definition.dimension):
        found = steady.find(definition, state, _FINER_STATE * tol, None, resolvent)
        rho = found.subspace.matrices(found.rho)
        disturbed = B @ rho
        before = float(np.linalg.norm(disturbed))
        for _ in range(2):  # in a coherent state, the first leaves nothing but rounding
            disturbed -= disturbed.trace() * rho
        if not disturbed.any() or not len(omegas):
            return np.zeros(len(omegas))
        equation = Equation(definition, start=Occupation(disturbed, is_factor=False))
        operator = Superoperator(equation)
        a, b, x = (operator.pack(to_dense(on_levels(M, equation.reach.levels))) for M in (A, disturbed, rho))
        transfer = Transfer(operator, a, b, x.real, 1j * omegas, tol, before)
        values, rounding, missed, allowed = transfer.values(
            lambda: Solver(operator, profile_of(equation, tol, SOLVES_PER_POLE), resolvent)
        )
    if found.error > tol:
        warn_of(steady.shortfall(tol, found.error))
    elif (errors := rounding + missed).max() > allowed:
        warn_of(
            f"tol = {tol:g} was not met: the error at ω = {omegas[errors.argmax()]:.6g} may be {2 * errors.max():.2g}. "
            "Is there a line that is hardly damped, or not at all?"
        )
    return 2 * values.real
