"""The metrics. Their base class and registry live in `core`, and are exported here too."""

from torchvqa.compat import attributes as _attributes  # noqa: F401
from torchvqa.compat import checkpoints as _checkpoints  # noqa: F401
from torchvqa.core.interface import MetricInterface
from torchvqa.core.metric import Metric
from torchvqa.core.registry import create, list_metrics, register
from torchvqa.core.sampling import Sampling
from torchvqa.core.specs import FitSpec, InputSpec, Reach, ReportSpec
from torchvqa.core.stream import Stream
from torchvqa.metrics.aligned import Aligned
from torchvqa.metrics.bliinds import Bliinds
from torchvqa.metrics.blind import Blind
from torchvqa.metrics.consistency import Consistency
from torchvqa.metrics.cvvdp import CVVDP
from torchvqa.metrics.dct import DCT
from torchvqa.metrics.glitch import Glitch
from torchvqa.metrics.laplacian import Laplacian
from torchvqa.metrics.motion import Motion
from torchvqa.metrics.ms_ssim import MSSSIM
from torchvqa.metrics.niqe import NIQE
from torchvqa.metrics.noise import Noise
from torchvqa.metrics.opinion import Opinion
from torchvqa.metrics.picture import Picture
from torchvqa.metrics.psnr import PSNR
from torchvqa.metrics.pvi import PVI
from torchvqa.metrics.ssim import SSIM
from torchvqa.metrics.ssimulacra2 import SSIMULACRA2
from torchvqa.metrics.texture.gabor import PeTD, PhTD
from torchvqa.metrics.texture.tpr import TPR
from torchvqa.metrics.vbliinds import VBliinds
from torchvqa.metrics.vmaf import ADM, CAMBI, VIF, VMAF, VMAFNeg, VMAFv1
from torchvqa.metrics.wrapped import wrap
from torchvqa.metrics.xpsnr import XPSNR
from torchvqa.ops.facts import Clip, ClipFacts

__all__ = [
    "ADM",
    "CAMBI",
    "CVVDP",
    "DCT",
    "MSSSIM",
    "NIQE",
    "PSNR",
    "PVI",
    "SSIM",
    "SSIMULACRA2",
    "TPR",
    "VIF",
    "VMAF",
    "XPSNR",
    "Aligned",
    "Bliinds",
    "Blind",
    "Clip",
    "ClipFacts",
    "Consistency",
    "FitSpec",
    "Glitch",
    "InputSpec",
    "Laplacian",
    "Metric",
    "MetricInterface",
    "Motion",
    "Noise",
    "Opinion",
    "PeTD",
    "PhTD",
    "Picture",
    "Reach",
    "ReportSpec",
    "Sampling",
    "Stream",
    "VBliinds",
    "VMAFNeg",
    "VMAFv1",
    "create",
    "list_metrics",
    "register",
    "wrap",
]
