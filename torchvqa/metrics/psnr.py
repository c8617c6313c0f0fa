"""Peak signal-to-noise ratio."""

import torch
from torch import Tensor

from torchvqa.core.checks import DataRange
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.planar import PLANES, Channels, PlanarMetric
from torchvqa.core.registry import register
from torchvqa.kernels.operators import mean_squared_error
from torchvqa.runtime.tiling import of_all_planes


@register
class PSNR(PlanarMetric):
    """Peak signal-to-noise ratio in dB, at most 100.

    The score is ``-10 log10(mse)``, where ``mse`` is the mean over all frames, as in FFmpeg.

    Args:
        channels: ``"luma"``; ``"all"`` for the R, G and B planes; or ``"yuv"`` for luma and chroma,
            weighed by their numbers of samples. That adds ``psnr_y``, ``psnr_cb``, ``psnr_cr`` and
            the same of ``mse``. A file's chroma keeps its resolution; a tensor's is full.
        head: A mapping of the features to another scale; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> PSNR()(torch.full((2, 1, 4, 4), 0.1), torch.zeros(2, 1, 4, 4))
        tensor(20.)
    """

    name = "psnr"
    feature_names = ("psnr", "mse")
    marks_broken_frames = True  # Every pixel reaches the error, so no other pass has to look.
    _reads_codes = True

    def __init__(
        self,
        *,
        channels: Channels = "luma",
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        super().__init__(head, trainable, data_range=data_range, channels=channels)

    def measure_planes(self, video: Tensor, reference: Tensor) -> Tensor:
        errors = of_all_planes(mean_squared_error, video, reference)
        return errors.masked_fill(~errors.isfinite(), torch.nan)

    def rows_of(self, values: Tensor) -> Features:
        return {"psnr": -10 * values.clamp_min(1e-10).log10(), "mse": values}

    def pool_features(self, frames: Features) -> Features:
        return {
            name + key.removeprefix("mse"): value
            for key, errors in frames.items()
            if key.startswith("mse")
            for name, value in self.rows_of(errors.mean(-1)).items()
        }

    def _libvmaf_names(self, label: str) -> dict[str, str]:
        planes = {f"psnr_{plane}": f"{label}_{plane}" for plane in PLANES}
        return planes | {"score": f"{label}_y" if self.options["channels"] == "luma" else label}

    def measure_maps(self, *videos: Tensor) -> Features:
        video, reference = self.mapped(videos)
        return {"squared_error": (video - reference).square().mean(2)}
