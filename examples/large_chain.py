"""A chain of qubits whose density matrix would not fit in memory, read through its factor.

Usage: python large_chain.py [QUBITS]
"""

import sys

import lindkit as lk
from lindkit.problems import load_problem

N = int(sys.argv[1]) if sys.argv[1:] else 16
problem = load_problem("chain", {"N": N})
result = lk.forward(problem.model, problem.initial, problem.times[[0, -1]], tol=1e-3, progress=True)

state = result.final
print(result)
print(f"purity {state.purity():.4f}, entropy of half the chain {state.ptrace(range(N // 2)).entropy():.4f}")
