"""Remakes the head of the ``opinion`` metric. docs/model-cards.md describes the result."""
