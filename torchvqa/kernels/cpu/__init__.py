"""The kernels for the CPU, which Numba compiles. Nothing here is imported until one is needed."""
