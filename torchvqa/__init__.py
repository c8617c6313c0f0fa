"""Video quality metrics for PyTorch.

Names are imported on first use, so that ``torchvqa --help`` does not wait for torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from torchvqa._version import __version__
from torchvqa.errors import VideoError
from torchvqa.runtime import accelerators as _accelerators

if TYPE_CHECKING:
    from torchvqa import camera, evaluation, heads, metrics, ops, scoring, synth, training, video
    from torchvqa.metrics import (
        ADM,
        CAMBI,
        CVVDP,
        DCT,
        MSSSIM,
        NIQE,
        PSNR,
        PVI,
        SSIM,
        SSIMULACRA2,
        TPR,
        VIF,
        VMAF,
        XPSNR,
        Aligned,
        Bliinds,
        Blind,
        Clip,
        ClipFacts,
        Consistency,
        FitSpec,
        Glitch,
        InputSpec,
        Laplacian,
        Metric,
        Motion,
        Noise,
        Opinion,
        PeTD,
        PhTD,
        Picture,
        ReportSpec,
        VBliinds,
        VMAFNeg,
        VMAFv1,
        create,
        list_metrics,
        register,
        wrap,
    )
    from torchvqa.scoring import Failure, Result, score, score_files
    from torchvqa.video import Reading, read_clip, read_video, write_video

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
    "Failure",
    "FitSpec",
    "Glitch",
    "InputSpec",
    "Laplacian",
    "Metric",
    "Motion",
    "Noise",
    "Opinion",
    "PeTD",
    "PhTD",
    "Picture",
    "Reading",
    "ReportSpec",
    "Result",
    "VBliinds",
    "VMAFNeg",
    "VMAFv1",
    "VideoError",
    "__version__",
    "camera",
    "create",
    "evaluation",
    "heads",
    "list_metrics",
    "metrics",
    "ops",
    "read_clip",
    "read_video",
    "register",
    "score",
    "score_files",
    "scoring",
    "synth",
    "training",
    "video",
    "wrap",
    "write_video",
]

_PACKAGES = (
    "camera",
    "evaluation",
    "heads",
    "metrics",
    "ops",
    "scoring",
    "synth",
    "training",
    "video",
)
_HOMES = {
    "Result": "scoring",
    "score": "scoring",
    "score_files": "scoring",
    "Failure": "scoring",
    "Reading": "video",
    "read_clip": "video",
    "read_video": "video",
    "write_video": "video",
}

_accelerators.providers.append(
    lambda name: getattr(import_module("torchvqa.kernels.operators"), name)
)


def __getattr__(name: str) -> Any:
    if name in (*_PACKAGES, "ray"):  # That one needs an extra, and so is not in ``__all__``.
        return import_module(f"torchvqa.{name}")
    if name in __all__:
        return getattr(import_module(f"torchvqa.{_HOMES.get(name, 'metrics')}"), name)
    raise AttributeError(f"module 'torchvqa' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
