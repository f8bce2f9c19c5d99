"""One solver on one workload, in a process of its own so that a slow setting can be cut off."""

import multiprocessing
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.peers.solvers import Setting, prepared
from benchmarks.suite.timing import timed
from benchmarks.suite.workloads import workload

CACHE = Path(os.environ.get("LINDKIT_BENCH_CACHE", Path(__file__).parents[2] / ".cache" / "benchmarks"))


class Point(NamedTuple):
    setting: Setting
    seconds: float
    error: float  # of the final state, in the trace norm
    smallest_eigenvalue: float


def reference(name: str) -> np.ndarray:
    """The final state by QuTiP, at a tolerance far below the errors that are compared."""
    path = CACHE / f"{name}.npy"
    if not path.exists():
        problem = workload(name)
        tol = 1e-10 if len(problem.initial) > 256 else 1e-12
        setting = {"method": "vern7", "matrix_form": True, "format": "csr", "tol": tol}
        CACHE.mkdir(parents=True, exist_ok=True)
        np.save(path, prepared("qutip", problem, setting)()())
    return np.load(path)


def _serve(connection: Any) -> None:
    ready = None
    while True:
        solver, name, setting, seconds = connection.recv()
        try:
            if ready != (solver, name, setting):
                call = prepared(solver, workload(name), setting)
                ready = (solver, name, setting)
            connection.send(True)
            best, final = timed(call, seconds)
            connection.send(True)
            rho = final()
            rho = (rho + rho.conj().T) / 2
            error = float(np.abs(np.linalg.eigvalsh(rho - reference(name))).sum())
            connection.send(Point(setting, best, error, float(np.linalg.eigvalsh(rho)[0])))
        except Exception as failure:  # a peer may diverge, or refuse a setting
            print(f"    {solver} {setting}: {type(failure).__name__}: {str(failure)[:100]}", flush=True)
            connection.send(None)


class Bench:
    """Measures in a worker, which is replaced whenever a run is cut off or the solver changes."""

    def __init__(self) -> None:
        self._solver: str | None = None

    def close(self) -> None:
        if self._solver:
            self._process.kill()
            self._process.join()
        self._solver = None

    def measure(
        self, solver: str, name: str, setting: Setting, limit: float = 600.0, seconds: float = 1.0
    ) -> Point | None:
        """None where the run fails, or takes longer than `limit`."""
        reference(name)
        if solver != self._solver:
            self.close()
            context = multiprocessing.get_context("spawn")
            self._connection, theirs = context.Pipe()
            self._process = context.Process(target=_serve, args=(theirs,), daemon=True)
            self._process.start()
            self._solver = solver
        self._connection.send((solver, name, setting, seconds))
        if not self._connection.recv():
            return None
        if not self._connection.poll(limit + seconds + 1):
            self.close()
            print(f"    {name} {solver} {setting}: over {limit:.3g} s", flush=True)
            return None
        point = self._connection.recv() and self._connection.recv()
        if point:
            print(
                f"    {name} {solver} {setting}: {point.seconds:.3g} s, error {point.error:.2g}", flush=True
            )
        return point
