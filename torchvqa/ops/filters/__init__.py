"""Blurs, gradients, resampling and the eye's contrast sensitivity."""
