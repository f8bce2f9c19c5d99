"""Runge–Kutta steps of a factor's own equation.

Blocks are flat real views, padded with zeros to four rows and columns.
"""

from lindkit.machine.kernels.tangent.steps import steps

__all__ = ["steps"]
