"""VMAF, and the two metrics that it is made of."""

from torchvqa.metrics.vmaf.metric import VMAF, VMAFNeg
from torchvqa.metrics.vmaf.parts import ADM, VIF

__all__ = ["ADM", "VIF", "VMAF", "VMAFNeg"]
