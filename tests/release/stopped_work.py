"""Work that a release began and a later one must finish.

To record a release, run this file with an interpreter that has the release installed:

    PYTHONPATH=tests python tests/release/stopped_work.py tests/release/VERSION
"""

import os
import sys
from contextlib import suppress

import numpy as np

import lindkit as lk
from reference import LOWER, SX, SZ, Plain, destroy, ket

TOL = 1e-5
SAMPLING_TOL = 3e-3
LEVELS = 6
TIMES = np.linspace(0, 6, 13)
A = destroy(LEVELS)
NUMBER = A.conj().T @ A
CAVITY = Plain([(NUMBER, 1.0), (A + A.conj().T, lambda t: 0.4 * np.sin(2 * t))], [([(A, 1.0)], 0.1)])
OBSERVABLES = {"n": NUMBER, "a": A, "vacuum": ket(LEVELS, 0), "purity": lambda t, state: state.purity()}
# The driver, the state and the settings. `auto` takes a dense state at this size.
RUNS = {
    "factored": (lk.forward, ket(LEVELS, 1), {"stepper": "lr-kraus4"}),
    "dense": (lk.forward, ket(LEVELS, 1), {"store_states": True}),
    "adjoint": (lk.adjoint, NUMBER / (LEVELS - 1), {"stepper": "lr-kraus4"}),
}
RATES = [0.1, 0.2, 0.3]
PROBLEM = """
parameters.gamma = 0
sites.q = 2
hamiltonian = { operator = "sx(q)", coefficient = "cos(t)" }
jumps = { operator = "sz(q)", rate = "gamma" }
state.initial = "ket(q=0)"
time = { stop = 2, points = 3 }
observables.P = "ket(q=1)"
"""
SLICES = 4
DECAY = 0.05


def dephased(gamma):
    """The model of PROBLEM."""
    return Plain([(SX, np.cos)], [([(SZ, 1.0)], gamma)])


def run(name, **keywords):
    driver, state, settings = RUNS[name]
    return driver(
        CAVITY.model(),
        state,
        TIMES,
        observables=OBSERVABLES,
        tol=TOL,
        output=f"{name}.h5",
        **settings,
        **keywords,
    )


def sweep(**keywords):
    with open("qubit.toml", "w") as file:
        file.write(PROBLEM)
    try:
        return lk.sweep("qubit.toml", {"gamma": RATES}, tol=TOL, output="sweep.h5", **keywords)
    finally:
        os.remove("qubit.toml")


def function_sweep(**keywords):
    def point(gamma):
        return lk.forward(dephased(gamma).model(), [1, 0], [0, 1, 2], observables={"P": [0, 1]}, tol=TOL)

    return lk.sweep(point, {"gamma": RATES}, output="function-sweep.h5", **keywords)


def optimize(**keywords):
    drift = lk.Model(SZ / 2, [(LOWER, DECAY)])
    problem = lk.ControlProblem(drift, [lk.Control(SX, (-2, 2))], [(ket(2, 0), ket(2, 1))], 2, SLICES)
    return lk.optimize(problem, np.full((1, SLICES), 0.2), tol=TOL, output="optimize.h5", **keywords)


def sample(**keywords):
    watched = {"vacuum": ket(LEVELS, 0)}
    return lk.sample(
        CAVITY.model(),
        ket(LEVELS, 1),
        TIMES,
        watched,
        tol=SAMPLING_TOL,
        rank=2,
        output="sample.h5",
        **keywords,
    )


def finish():
    """One result of each kind."""
    lk.forward(
        CAVITY.model(), ket(LEVELS, 1), TIMES, observables=OBSERVABLES, tol=TOL, store_states=True
    ).save("finished-run.h5")
    lk.steady_state(lk.Model(SX, [LOWER]), observables={"P": ket(2, 1)}).save("finished-steady.h5")
    for name, work in {"sample": sample, "sweep": sweep, "optimize": optimize}.items():
        work()
        os.rename(f"{name}.h5", f"finished-{name}.h5")


def stop_after(share):
    def progress(fraction):
        if fraction >= share:
            raise KeyboardInterrupt

    return progress


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    finish()
    for name in RUNS:
        with suppress(KeyboardInterrupt):
            run(name, progress=stop_after(0.3))
    for each in (sweep, function_sweep, sample):
        with suppress(KeyboardInterrupt):
            each(progress=stop_after(0.3))
    optimize(iterations=100, progress=stop_after(0.02))
    os.remove("optimize.h5")  # the best pulse so far, which the checkpoint holds too
