"""ColorVideoVDP, and the displays that it judges video on."""

from torchvqa.metrics.cvvdp.metric import CVVDP

__all__ = ["CVVDP"]
