"""The kernels for CUDA, which Triton compiles. Triton is not imported until one is needed."""
