"""Removing noise from video."""
