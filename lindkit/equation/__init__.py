"""The model compiled for computing: A(t), the jumps and the whole Lindbladian, in either direction."""
