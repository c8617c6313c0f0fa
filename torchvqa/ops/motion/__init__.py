"""Estimating motion between frames, and describing it."""
