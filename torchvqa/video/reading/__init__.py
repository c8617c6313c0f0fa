"""Decoding files, pipes and image sequences into tensors."""
