"""Small calls of each switched function beside QuTiP's own, set-up included: `python -m benchmarks.small_calls`."""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import qutip

import lindkit.qutip

_TURNS = 7
TIMES, FEW_TIMES = np.linspace(0, 10, 101), np.linspace(0, 10, 11)


def drive(t: float, A: float) -> float:
    return A * np.cos(t)


def calls(levels: int) -> dict[str, Callable[[Any], Any]]:
    """Each takes the module, and solves a driven and damped qubit or cavity."""
    a, psi = qutip.destroy(levels), qutip.basis(levels, 1)
    n, x, c_ops = a.dag() * a, a + a.dag(), [0.5 * a, 0.1 * a.dag()]
    H, L = n + 0.3 * x, qutip.liouvillian(n + 0.3 * x, c_ops)
    driven = qutip.QobjEvo([n, [x, drive]], args={"A": 0.3})

    def stepped(solver: Any, changes: bool = False) -> list[qutip.Qobj]:
        solver.start(psi, 0)
        return [solver.step(t, args={"A": 0.03 * t} if changes else None) for t in TIMES[1:]]

    return {
        "mesolve, Liouvillian": lambda qt: qt.mesolve(L, psi, TIMES, e_ops=[n]),
        "sesolve": lambda qt: qt.sesolve(H, psi, TIMES, e_ops=[n]),
        "sesolve, driven": lambda qt: qt.sesolve(driven, psi, TIMES, e_ops=[n]),
        "MESolver.run": lambda qt: qt.MESolver(H, c_ops).run(psi, TIMES, e_ops=[n]),
        "SESolver.step": lambda qt: stepped(qt.SESolver(H)),
        "MESolver.step": lambda qt: stepped(qt.MESolver(H, c_ops)),
        "MESolver.step, driven": lambda qt: stepped(qt.MESolver(driven, c_ops)),
        "MESolver.step, new args": lambda qt: stepped(qt.MESolver(driven, c_ops), True),
        "propagator, closed": lambda qt: qt.propagator(H, 2.0),
        "propagator": lambda qt: qt.propagator(H, 2.0, c_ops),
        "propagator, driven": lambda qt: qt.propagator(driven, 2 * np.pi),
        "steadystate": lambda qt: qt.steadystate(H, c_ops),
        "spectrum": lambda qt: qt.spectrum(H, TIMES - 5, c_ops, a.dag(), a),
        "correlation_2op_1t": lambda qt: qt.correlation_2op_1t(H, None, TIMES, c_ops, a.dag(), a),
        "correlation_2op_2t, driven": lambda qt: qt.correlation_2op_2t(
            driven, psi, FEW_TIMES, TIMES, c_ops, a.dag(), a
        ),
    }


def least_seconds(call: Callable[[Any], Any]) -> list[float]:
    """Of CPU time, QuTiP's and lindkit's, taking turns."""
    seconds = np.empty((_TURNS, 2))
    for turn in seconds:
        for k, module in enumerate((qutip, lindkit.qutip)):
            began = time.process_time()
            call(module)
            turn[k] = time.process_time() - began
    return seconds.min(axis=0).tolist()


if __name__ == "__main__":
    for levels in (2, 15):
        for name, call in calls(levels).items():
            if not sys.argv[1:] or any(word in name for word in sys.argv[1:]):
                theirs, ours = least_seconds(call)
                times = f"QuTiP {1e3 * theirs:7.2f} ms  lindkit {1e3 * ours:7.2f} ms"
                print(f"{levels:2} levels  {name:28}{theirs / ours:6.2f}x  {times}", flush=True)
