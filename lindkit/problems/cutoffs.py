"""Whether a problem's oscillators have enough levels."""

import math
from typing import Any, NamedTuple

import numpy as np

from lindkit.equation.reach.closure import Everywhere
from lindkit.equation.view import Equation
from lindkit.model.definition import terms_of
from lindkit.model.operators import places
from lindkit.model.statement import Model, definition_of
from lindkit.states.inputs import Input


class Oscillator(NamedTuple):
    name: str
    position: int
    levels: int
    setting: str  # what gives its levels, in words


def is_cut_off(statement: Model, initial: Any, position: int) -> bool:
    """Whether the model would climb beyond a site's last level, if there were more.

    It would not where the site is only lowered, or where a conserved number has no quantum left to give it. So each
    of the last rungs that a term climbs is moved up by its own height, to see if it then starts on a reachable level.
    """
    model = definition_of(statement)
    m, dims = model.dimension, model.dims or ()
    size, stride = dims[position], math.prod(dims[position + 1 :])
    start: Any = Everywhere(m)
    if initial is not None:
        start = Input(initial, "state.initial", m, dims, backward=False).occupation
    reached = Equation(model, start=start).reach.levels
    for term in terms_of(model.hamiltonian, model.channels):
        rows, columns = places(term.operator)
        end = rows // stride % size
        rise = end - columns // stride % size
        if term.coefficient != 0 and np.isin((columns + rise * stride)[end + rise >= size], reached).any():
            return True
    return False
