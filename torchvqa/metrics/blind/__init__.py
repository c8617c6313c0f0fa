"""The ``blind`` metric and its network."""

from torchvqa.metrics.blind.metric import Blind

__all__ = ["Blind"]
