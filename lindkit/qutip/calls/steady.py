"""`steadystate` and `spectrum`."""

from typing import Any

import numpy as np
import qutip

from lindkit.errors import AccuracyWarning, InputError, NotLindbladError, suggestion
from lindkit.model.statement import Model
from lindkit.qutip.frames import Maker
from lindkit.qutip.refusals import InputTypeError, warn_of_fallback, warn_script
from lindkit.qutip.system import System, listed
from lindkit.stationary import spectra, steady

# QuTiP's default is a direct solve, so lindkit aims near rounding. It warns only beyond QuTiP's usual `rtol`.
_AIM, _GOAL = 1e-10, 1e-6
_SPECTRUM_TOL = 1e-7  # of the highest peak
_NO_TIMES = np.zeros(1)
# QuTiP's ways to the same state. They are checked for spelling, and have no effect.
_METHODS = {"direct", "iterative", "eigen", "svd", "power", "propagator"}
_SOLVERS = {None, "solve", "lstsq", "spsolve", "splu", "mkl", "mkl_spsolve", "gmres", "lgmres", "bicgstab"}
_SOLVERS |= {"bicg", "cg", "cgs", "gcrotmk", "lsmr", "lsqr", "minres", "qmr", "tfqmr"}
_KEYWORDS = {
    *("sparse", "weight", "use_rcm", "use_wbm", "use_precond", "return_info", "rho", "mtol"),
    *("power_tol", "power_maxiter", "power_eps", "propagator_tol", "propagator_T", "propagator_max_iter"),
    *(
        "tol",
        "rtol",
        "atol",
        "maxiter",
        "x0",
        "M",
        "restart",
        "callback",
        "callback_type",
        "inner_m",
        "outer_k",
    ),
    *("permc_spec", "drop_tol", "diag_pivot_thresh", "fill_factor", "options", "use_umfpack", "csc", "rcond"),
    *("perm", "verbose", "max_iter_refine", "scaling_vectors", "weighted_matching", "m", "k", "damp", "btol"),
}


def steadystate(
    A: Any, c_ops: Any = (), *, method: str = "direct", solver: str | None = None, **kwargs: Any
) -> qutip.Qobj:
    """`qutip.steadystate`. `method`, `solver` and their keywords are accepted, and lindkit chooses its own way.

    rho: the start, which decides where the steady state is not unique.
    """
    _check_choices(method, solver, kwargs)
    c_ops = listed(c_ops)
    try:
        system = constant_system(A, c_ops)
        return Maker(system.space, is_dense=True)(steady_matrix(system.model(_AIM), kwargs.get("rho")), True)
    except NotLindbladError as reason:
        warn_of_fallback(reason)
    return qutip.steadystate(*_for_qutip(A, c_ops), method=method, solver=solver, **kwargs)


def spectrum(H: Any, wlist: Any, c_ops: Any, a_op: Any, b_op: Any, solver: str = "es") -> np.ndarray:
    """`qutip.spectrum`: the Fourier transform of ⟨A(τ) B(0)⟩ in the steady state. Each `solver` gives the same."""
    if solver not in ("es", "pi", "solve"):
        raise InputError(f"solver must be 'es', 'pi' or 'solve'; got {solver!r}")
    c_ops = listed(c_ops)
    try:
        system = constant_system(H, c_ops)
        system.check_operator(a_op, "a_op")
        system.check_operator(b_op, "b_op")
        model = system.model(_AIM)
        is_number = np.isscalar(wlist) or getattr(wlist, "shape", None) == ()
        omegas = np.reshape(wlist, 1) if is_number else wlist
        values = _from_any_start(
            lambda start: spectra.spectrum(model, a_op, b_op, omegas, start, tol=_SPECTRUM_TOL), system.size
        )
        return values[0] if is_number else values
    except NotLindbladError as reason:
        warn_of_fallback(reason)
    H, c_ops = _for_qutip(H, c_ops)
    return qutip.spectrum(H, wlist, c_ops, a_op, b_op, solver)


def _for_qutip(H: Any, c_ops: Any) -> tuple[Any, Any]:
    """QuTiP's `spectrum` cannot add c_ops to a Liouvillian, so that is done here."""
    return (H + qutip.liouvillian(None, c_ops), []) if H.issuper and c_ops else (H, c_ops)


def constant_system(H: Any, c_ops: Any, args: Any = None) -> System:
    system = System(H, c_ops, _NO_TIMES, args)
    if system.is_closed:
        raise InputTypeError("a steady state needs dissipation: give c_ops, or a Liouvillian")
    if not system.is_constant:
        raise InputTypeError(
            "a steady state needs a constant system; lindkit.steady_state takes a drive's period"
        )
    return system


def steady_matrix(model: Model, start: Any = None) -> np.ndarray:
    def solved(state: Any) -> Any:
        return steady.solve(model, state, None, _AIM, None, "auto", None, ())

    result = _from_any_start(solved, model.dimension) if start is None else solved(start)
    if warning := steady.shortfall(_GOAL, result.error_estimate, result.stats["population_floor"]):
        warn_script(warning, AccuracyWarning)
    return result.final.dense()


def _from_any_start(solve: Any, size: int) -> Any:
    try:
        return solve(None)
    except NotLindbladError:
        raise
    except InputError:  # a start cures only one refusal, and any other comes again
        found = solve(np.eye(size) / size)
    warn_script(
        "the steady state is not unique, as with a conserved quantity or several dark states. This is for the one "
        "that the fully mixed state tends to; `steadystate` takes another start as `rho`",
        AccuracyWarning,
    )
    return found


def _check_choices(method: str, solver: str | None, keywords: dict[str, Any]) -> None:
    if "-" in method:
        method, solver = method.split("-", 1)
    if method not in _METHODS:
        raise InputError(f"unknown method {method!r}{suggestion(method, _METHODS)}")
    if solver not in _SOLVERS:
        raise InputError(f"unknown solver {solver!r}")
    # QuTiP's other methods ignore what they do not know.
    for name in keywords.keys() - _KEYWORDS if method in ("direct", "iterative", "power") else ():
        raise InputTypeError(f"unknown keyword {name!r}{suggestion(name, _KEYWORDS)}")
