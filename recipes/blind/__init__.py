"""Remakes the network of the ``blind`` metric. docs/model-cards.md describes the result."""
