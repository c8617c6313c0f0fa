"""Compiling hot functions into kernels, and keeping those on disk."""
