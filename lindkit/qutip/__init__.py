"""QuTiP's `mesolve`, on lindkit's solvers: `from lindkit.qutip import mesolve`."""

from importlib.util import find_spec

if find_spec("qutip") is None:
    raise ImportError("lindkit.qutip needs QuTiP 5: install lindkit's `qutip` extra, or `pip install qutip`")

from lindkit.qutip.calls.evolution import mesolve

__all__ = ["mesolve"]
