"""The functions and classes that stand in for QuTiP's."""
