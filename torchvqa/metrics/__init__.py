"""The metrics, their base class and their registry."""

from torchvqa.metrics.aligned import Aligned
from torchvqa.metrics.base import Metric
from torchvqa.metrics.bliinds import Bliinds
from torchvqa.metrics.blind import Blind
from torchvqa.metrics.dct import DCT
from torchvqa.metrics.laplacian import Laplacian
from torchvqa.metrics.ms_ssim import MSSSIM
from torchvqa.metrics.noise import Noise
from torchvqa.metrics.phtd import PeTD, PhTD
from torchvqa.metrics.psnr import PSNR
from torchvqa.metrics.pvi import PVI
from torchvqa.metrics.registry import create, list_metrics, register
from torchvqa.metrics.ssim import SSIM
from torchvqa.metrics.stream import Stream
from torchvqa.metrics.tpr import TPR

__all__ = [
    "DCT",
    "MSSSIM",
    "PSNR",
    "PVI",
    "SSIM",
    "TPR",
    "Aligned",
    "Bliinds",
    "Blind",
    "Laplacian",
    "Metric",
    "Noise",
    "PeTD",
    "PhTD",
    "Stream",
    "create",
    "list_metrics",
    "register",
]
