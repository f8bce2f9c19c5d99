"""The one place where `liouville` chooses among its methods."""

from lindkit_builtin.steppers.liouville import driven_taylor, runge_kutta, taylor
from lindkit_builtin.steppers.liouville.job import Job
from lindkit_builtin.steppers.liouville.method import Method
from lindkit_builtin.steppers.liouville.stiff import (
    collocation,
    faber_magnus,
    faber_series,
    matrix_powers,
    shift_invert,
)

METHODS: tuple[Method, ...] = (
    matrix_powers,
    shift_invert,
    faber_series,
    taylor,
    collocation,
    faber_magnus,
    driven_taylor,
    runge_kutta,
)


def ranked(job: Job) -> list[Method]:
    """The methods that apply, cheapest first. Those that may decline never stand alone."""
    methods = [method for method in METHODS if method.applies(job)]
    if len(methods) > 1:
        methods.sort(key=lambda method: method.seconds(job))
    return methods
