"""The ``glitch`` metric: what it measures on thumbnails, and the rules that find faults in that."""

from torchvqa.metrics.glitch.metric import Glitch

__all__ = ["Glitch"]
