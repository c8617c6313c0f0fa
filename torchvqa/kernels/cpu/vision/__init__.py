"""The kernels of the models of colour vision."""
