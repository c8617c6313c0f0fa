"""The kernels of VMAF's features."""
