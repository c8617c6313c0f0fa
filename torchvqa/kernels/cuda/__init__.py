"""The kernels for CUDA, which Triton compiles. Triton is not imported until one is needed.

Sums are the same on every run: each tile writes its own floats, and only integers are added
atomically.
"""
