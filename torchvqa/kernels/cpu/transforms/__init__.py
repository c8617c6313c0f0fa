"""The kernels that take cosine or Fourier transforms, or apply a bank of filters."""
