"""Optimal control: gradients from one forward and one adjoint sweep, and an optimiser on top."""
