"""Steady states beside QuTiP's, and the figures of docs/stationary.md. A case that is not named keeps its row."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import lindkit as lk
from benchmarks import report
from benchmarks.processes import in_new_process, peak_bytes
from benchmarks.report import rounded, small
from benchmarks.suite.timing import timed
from benchmarks.suite.workloads import lowering, workload

_PAGE, _MARK = "stationary.md", "steady states"
_HEADER = ["case", "m", "method", "lindkit, s", "QuTiP, s", "ratio", "difference"]
_SECONDS = 0.5  # for each solver and case


def _beside(ours: Callable[[], Any], theirs: Callable[[], Any]) -> tuple[list[str], Any, Any]:
    ours()  # which loads the kernels
    (own, found), (other, expected) = timed(ours, _SECONDS), timed(theirs, _SECONDS)
    return [rounded(own), rounded(other), f"{rounded(other / own)}×"], found, expected


def _qobjs(name: str) -> tuple[Any, list[Any]]:
    import qutip

    if name == "qubit":
        return qutip.sigmax(), [qutip.sigmam()]
    problem = workload(name)
    return qutip.Qobj(problem.static), [rate**0.5 * qutip.Qobj(L) for L, rate in problem.jumps]


def _steady(name: str) -> list[Any]:
    import qutip

    H, jumps = _qobjs(name)
    times, result, rho = _beside(
        lambda: lk.steady_state(lk.Model(H, jumps)), partial(qutip.steadystate, H, jumps)
    )
    difference = np.linalg.norm(result.final.dense() - rho.full(), "nuc")
    return [H.shape[0], f"`{result.stats['resolvent']}`", *times, small(float(difference))]


def _spectrum(name: str) -> list[Any]:
    import qutip

    (H, jumps), frequencies = _qobjs(name), np.linspace(-5, 5, 200)
    A, B = jumps[0].dag(), jumps[0]
    times, found, expected = _beside(
        lambda: lk.spectrum(lk.Model(H, jumps), A, B, frequencies),
        partial(qutip.spectrum, H, frequencies, jumps, A, B),
    )
    return [H.shape[0], "", *times, small(abs(found - expected).max() / expected.max())]


def _two_times(name: str) -> list[Any]:
    import qutip

    (H, jumps), t = _qobjs(name), np.linspace(0, 5, 50)
    A, B, psi = jumps[0].dag(), jumps[0], qutip.basis(H.shape[0], 0)
    times, found, expected = _beside(
        lambda: lk.correlation(lk.Model(H, jumps), A, B, t, psi, times=t),
        partial(qutip.correlation_2op_2t, H, psi, t, t, jumps, A, B),
    )
    return [H.shape[0], "", *times, small(abs(found - expected).max() / abs(expected).max())]


def _alone(name: str) -> list[Any]:
    """Too large for QuTiP. It is measured against one Hermitian eigenproblem of its size."""
    lk.steady_state(workload("lattice-4").model(), resolvent="sylvester")
    seconds, result = timed(partial(lk.steady_state, workload(name).model()), 0)
    peak, eigh = peak_bytes(), timed(partial(np.linalg.eigh, result.final.dense()))[0]
    cost = f"{rounded(seconds)} ({rounded(seconds / eigh)} `eigh`, {rounded(peak / 1e9)} GB)"
    return [result.final.dimension, f"`{result.stats['resolvent']}`", cost, "not run", "", ""]


_STEADY = ("qubit", "kerr-15", "laser-60", "bistable-100", "optomechanics-4x30", "dimer-10", "lattice-6")
CASES: dict[str, Callable[[], list[Any]]] = {
    **{name: partial(_steady, name) for name in _STEADY},
    "lattice-10": partial(in_new_process, _alone, "lattice-10"),
    "spectrum:qubit": partial(_spectrum, "qubit"),
    "spectrum:kerr-30": partial(_spectrum, "kerr-30"),
    "two-times:kerr-30": partial(_two_times, "kerr-30"),
}


def draw() -> None:
    figure, (triplet, diagram) = report.panels(1, 2)
    s, frequencies = lowering(2).toarray(), np.linspace(-12, 12, 481)
    for rabi in (2, 5, 8):
        values = lk.spectrum(lk.Model(rabi / 2 * (s + s.T), [s]), s.T, s, frequencies)
        triplet.plot(frequencies, values, label=f"Ω = {rabi}γ")
    triplet.set(xlabel="ω / γ", ylabel="S(ω)", title="Resonance fluorescence")
    triplet.legend()

    a = lowering(30).toarray()
    detunings, drives = np.linspace(-1, 4, 31), np.linspace(0, 3, 25)

    def point(drive: float, detuning: float) -> lk.Result:
        H = -detuning * a.T @ a + 0.2 * a.T @ a.T @ a @ a + drive * (a + a.T)
        return lk.steady_state(lk.Model(H, [a]), observables={"n": a.T @ a})

    photons = lk.sweep(point, {"drive": drives, "detuning": detunings}).expect["n"][..., 0]
    diagram.grid(False)
    figure.colorbar(diagram.pcolormesh(detunings, drives, photons), label="⟨a†a⟩")
    diagram.set(xlabel="detuning / κ", ylabel="drive / κ", title="A driven Kerr oscillator")
    report.save(figure, "stationary")


def main() -> None:
    parser, known = argparse.ArgumentParser(description=__doc__), [*CASES, "figures"]
    parser.add_argument("names", nargs="*", metavar="CASE", help=f"of {', '.join(known)}; all by default")
    names = parser.parse_args().names or known
    if unknown := [name for name in names if name not in known]:
        parser.error(f"the cases are {', '.join(known)}; got {', '.join(unknown)}")
    for name in names:
        if name == "figures":
            draw()
            continue
        rows = {case.strip("`"): cells for case, *cells in report.rows(_MARK, _PAGE)} | {name: CASES[name]()}
        table = report.table(_HEADER, ([f"`{case}`", *rows[case]] for case in CASES if case in rows))
        report.write(_MARK, table, report.machine("qutip"), page=_PAGE)


if __name__ == "__main__":
    main()
