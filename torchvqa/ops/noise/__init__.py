"""Estimating the noise in a video that has no clean reference."""
