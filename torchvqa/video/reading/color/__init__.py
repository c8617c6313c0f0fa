"""Bringing frames whose colours are coded in a rare way to plain RGB."""
