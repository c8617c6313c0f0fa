"""Vectors of eight floats for Numba, and what the kernels do with them in registers."""
