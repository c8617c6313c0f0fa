"""The ``pvi`` metric, and the state that it keeps while it streams."""

from torchvqa.metrics.pvi.metric import PVI

__all__ = ["PVI"]
