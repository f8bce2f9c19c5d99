"""The computer: kernels, threads, memory, workers, and what its operations cost."""
