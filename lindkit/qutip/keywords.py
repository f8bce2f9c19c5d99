"""QuTiP's `options`, as lindkit's settings."""

from collections.abc import Mapping
from typing import Any

import qutip

from lindkit.errors import InputError, suggestion
from lindkit.qutip.refusals import InputTypeError, OptionError
from lindkit.run.report import Goal
from lindkit.run.settings import Keywords

OWN = set(Keywords.__annotations__) - {"store_states", "max_step", "checkpoint_every"}
# Up to this dimension a digit more costs next to nothing, and QuTiP's global error is near its local one.
_SMALL = 64
_TIGHTEST = 1e-12
_DEFAULT_RTOL = 1e-6  # QuTiP's


def _known() -> set[str]:
    integrators = [*qutip.MESolver.avail_integrators().values(), *qutip.SESolver.avail_integrators().values()]
    return OWN.union(qutip.MESolver.solver_options, *(each.integrator_options for each in integrators))


_KNOWN = _known()


def checked(options: Any) -> dict[str, Any]:
    if options is not None and not isinstance(options, Mapping):
        raise InputTypeError(f"options must be a dict; got {type(options).__name__}")
    for name in options or {}:
        if name not in _KNOWN and name not in (
            known := _known()
        ):  # a user may have added an integrator since
            raise OptionError(f"unknown option {name!r}{suggestion(str(name), known)}")
    given = {name: value for name, value in (options or {}).items() if value is not None}
    return {"store_states": None, "store_final_state": False, "progress_bar": "", **given}


def for_qutip(options: Any) -> dict[str, Any]:
    """Without lindkit's own, which QuTiP would refuse."""
    return {name: value for name, value in (options or {}).items() if name not in OWN}


def with_defaults(options: dict[str, Any], solver: Any) -> dict[str, Any]:
    """As a result of that class of QuTiP's shows them."""
    integrator = solver.avail_integrators().get(options.get("method", solver.solver_options["method"]))
    return {**solver.solver_options, **getattr(integrator, "integrator_options", {}), **options}


def goal(options: dict[str, Any]) -> Goal:
    """What the user asked for. The `tol` that lindkit derives from `rtol` is tighter, and only its own aim."""
    if "tol" in options:
        return Goal("tol", float(options["tol"]))
    rtol, atol = float(options.get("rtol", _DEFAULT_RTOL)), float(options.get("atol", 0))
    return Goal("rtol + atol" if atol else "rtol", rtol + atol)


def settings(options: dict[str, Any], dimension: int) -> dict[str, Any]:
    """`atol` and `rtol` govern one step of QuTiP's; `tol` governs the answer, and is set well below them."""
    try:
        tol = (float(options.get("rtol", _DEFAULT_RTOL)) + float(options.get("atol", 0))) / 100
        tol = min(tol, float(options.get("atol", 0)) or tol)
    except (TypeError, ValueError):
        tol = -1
    if not tol > 0:
        raise InputError(
            f"atol and rtol must be positive; got {options.get('atol')!r} and {options.get('rtol')!r}"
        )
    return {
        "tol": max(tol if dimension <= _SMALL else 10 * tol, _TIGHTEST),
        "max_step": options.get("max_step") or None,
        **{name: value for name, value in options.items() if name in OWN},
    }
