"""The kernels for the CPU, which Numba compiles. Nothing here is imported until one is needed.

A kernel reads the decoder's integers, and passes rows through small buffers that stay in the cache.
Threads share the rows, and no row's result depends on how.
"""
