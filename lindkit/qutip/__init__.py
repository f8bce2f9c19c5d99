"""All of QuTiP's names, with lindkit's solvers in place of its own: `import lindkit.qutip as qt`."""

from importlib import import_module as _import_module
from importlib.util import find_spec as _find_spec
from typing import Any as _Any

if _find_spec("qutip") is None:
    raise ImportError("lindkit.qutip needs QuTiP 5: install lindkit's `qutip` extra, or `pip install qutip`")

import qutip as _qutip

from lindkit.qutip.aliases import offer_submodules as _offer_submodules
from lindkit.qutip.calls.evolution import mesolve as mesolve
from lindkit.qutip.calls.evolution import sesolve as sesolve
from lindkit.qutip.refusals import FallbackWarning as FallbackWarning

# These load when they are first used.
_HOMES = {
    "MESolver": "solvers",
    "SESolver": "solvers",
    "steadystate": "steady",
    "spectrum": "steady",
    "propagator": "propagators",
    "correlation_2op_1t": "correlations",
    "correlation_2op_2t": "correlations",
    "correlation_3op": "correlations",
    "correlation_3op_1t": "correlations",
    "correlation_3op_2t": "correlations",
    "coherence_function_g1": "correlations",
    "coherence_function_g2": "correlations",
}

__all__ = ["FallbackWarning", *(name for name in vars(_qutip) if not name.startswith("_"))]
_offer_submodules(__name__)


def __getattr__(name: str) -> _Any:
    home = _import_module(f"{__name__}.calls.{_HOMES[name]}") if name in _HOMES else _qutip
    value = globals()[name] = getattr(home, name)
    return value


def __dir__() -> list[str]:
    return sorted({*__all__, *dir(_qutip)})
