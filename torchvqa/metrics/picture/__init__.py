"""The ``picture`` metric: what it measures on each frame, and the traces that upscaling leaves."""

from torchvqa.metrics.picture.metric import Picture

__all__ = ["Picture"]
