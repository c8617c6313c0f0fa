"""Sharing many files among threads, processes and the ranks of ``torchrun``."""
