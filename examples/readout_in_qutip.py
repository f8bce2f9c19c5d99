"""Transmon readout as a QuTiP script, timed with QuTiP's `mesolve` and with lindkit's.

Usage: python readout_in_qutip.py [CAVITY LEVELS]
"""

import sys
import time

import numpy as np
import qutip as qt

import lindkit.qutip

N = int(sys.argv[1]) if sys.argv[1:] else 128
b, a = qt.tensor(qt.destroy(4), qt.qeye(N)), qt.tensor(qt.qeye(4), qt.destroy(N))
static = 2 * np.pi * (-b.dag() * b - 0.1 * b.dag() ** 2 * b**2 + 0.05 * (a.dag() * b + b.dag() * a))
H = [static, [a + a.dag(), lambda t: np.sqrt(N / 2) / 25 * np.sin(np.pi * t / 50) ** 2]]
psi0 = (qt.basis([4, N], [0, 0]) + qt.basis([4, N], [1, 0])).unit()
c_ops = [np.sqrt(2 * np.pi * 0.002) * a, np.sqrt(2e-5) * b]

for label, mesolve, options in [
    ("lindkit, tol = 1e-3", lindkit.qutip.mesolve, {"tol": 1e-3}),
    ("lindkit, by default", lindkit.qutip.mesolve, {}),
    ("QuTiP, by default", qt.mesolve, {}),
]:
    mesolve(H, psi0, [0, 1e-3], c_ops, options=options)  # so that loading is not timed
    began = time.perf_counter()
    result = mesolve(H, psi0, np.linspace(0, 50, 101), c_ops, e_ops=[a.dag() * a], options=options)
    print(f"{label}: {result.expect[0][-1]:.6f} photons, in {time.perf_counter() - began:.2f} s")
