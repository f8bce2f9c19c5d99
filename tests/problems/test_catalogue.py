"""The shipped examples, against the same equations written in QuTiP."""

import subprocess
import sys

import numpy as np
import pytest
import qutip as qt

import lindkit as lk
from lindkit.problems import example_description, example_names, load_problem


def each(operator, count):
    identity = qt.qeye(operator.shape[0])
    return [qt.tensor([operator if k == site else identity for k in range(count)]) for site in range(count)]


def ising():
    (x0, x1), z = each(qt.jmat(1.5, "x"), 2), each(qt.jmat(1.5, "z"), 2)
    H = [sum(1.5 * j + j * j for j in z), [x0 * x1, lambda t: np.sin(2 * np.pi * t)]]
    ghz = (qt.basis([4, 4], [0, 0]) + qt.basis([4, 4], [3, 3])).unit()
    return {"K": 2}, H, ghz, [0.05**0.5 * j for j in z]


def readout():
    b, a = qt.tensor(qt.destroy(4), qt.qeye(3)), qt.tensor(qt.qeye(4), qt.destroy(3))
    drift = 2 * np.pi * (-b.dag() * b - 0.1 * b.dag() ** 2 * b**2 + 0.05 * (a.dag() * b + b.dag() * a))
    H = [drift, [a + a.dag(), lambda t: 1.5**0.5 / 25 * np.sin(np.pi * t / 50) ** 2]]
    plus = (qt.basis([4, 3], [0, 0]) + qt.basis([4, 3], [1, 0])).unit()
    return {"N": 3}, H, plus, [(0.004 * np.pi) ** 0.5 * a, 2e-5**0.5 * b]


def cat():
    a = qt.destroy(10)
    return (
        {"N": 10},
        [[a + a.dag(), lambda t: 0.1 * np.sin(np.pi * t)]],
        qt.basis(10),
        [a * a - 1.25, 0.1 * a],
    )


def kerr():
    a = qt.destroy(8)
    H = 0.1 * a.dag() * a + 0.025 * a.dag() ** 2 * a**2 + 2 * (a + a.dag())
    return {"N": 8}, H, qt.basis(8), [1.2**0.5 * a, 0.2**0.5 * a.dag()]


def chain():
    z = each(qt.sigmaz(), 3)
    H = [-z[0] * z[1] - z[1] * z[2], [sum(each(qt.sigmax(), 3)), lambda t: np.sin(np.pi * t / 2) ** 2]]
    return {"N": 3}, H, qt.basis([2] * 3, [0] * 3), each(1e-3**0.5 * qt.projection(2, 1, 0), 3)


def transport():
    up = each(qt.projection(2, 1, 0), 3)
    hops = 2 * (up[0] * up[1].dag() + up[1] * up[2].dag())
    jumps = [*each(0.2 * qt.sigmaz(), 3), 0.35**0.5 * up[0].dag(), 0.35**0.5 * up[2]]
    return {"N": 3}, hops + hops.dag(), qt.basis([2] * 3, [0, 1, 0]), jumps


@pytest.mark.parametrize("reference", [ising, readout, cat, kerr, chain, transport])
def test_example_solves_its_equation(reference):
    overrides, H, psi, jumps = reference()
    problem = load_problem(reference.__name__, overrides)
    options = {"atol": 1e-11, "rtol": 1e-10, "nsteps": 10**6}
    expected = qt.mesolve(H, psi, problem.times, jumps, options=options).final_state.full()
    result = lk.forward(problem.model, problem.initial, problem.times, **problem.solver)
    assert np.linalg.norm(result.final.dense() - expected, "nuc") <= problem.solver["tol"]


@pytest.mark.parametrize("name", example_names())
def test_example_loads_as_it_is(name):
    problem = load_problem(name)
    assert problem.observables or problem.control
    assert example_description(name).endswith(".")


def test_listing_imports_nothing_heavy():
    script = (
        "import sys, lindkit.problems as p; [p.example_description(name) for name in p.example_names()];"
        "print(sorted({'numpy', 'scipy', 'pydantic'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
