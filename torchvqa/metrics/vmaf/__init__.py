"""VMAF, and the metrics that it is made of."""

from torchvqa.metrics.vmaf.cambi import CAMBI
from torchvqa.metrics.vmaf.metric import VMAF, VMAFNeg, VMAFv1
from torchvqa.metrics.vmaf.parts import ADM, VIF

__all__ = ["ADM", "CAMBI", "VIF", "VMAF", "VMAFNeg", "VMAFv1"]
