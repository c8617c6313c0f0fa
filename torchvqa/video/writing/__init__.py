"""Encoding video and pictures."""
