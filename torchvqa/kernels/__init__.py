"""Fused versions of the hottest operations in ``ops``, and the choice between the two."""
