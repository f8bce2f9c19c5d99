"""Numba kernels. Imported only when one is needed, and cached on disk."""
