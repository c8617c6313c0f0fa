"""Peak signal-to-noise ratio."""

from dataclasses import replace
from typing import Self

import torch
from torch import Tensor

from torchvqa.core.checks import DataRange
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.registry import register
from torchvqa.core.specs import InputSpec
from torchvqa.kernels.operators import mean_squared_error
from torchvqa.metrics.planar import PLANES, Channels, PlanarMetric
from torchvqa.metrics.protocol import Protocol, protocol_options
from torchvqa.runtime.tiling import of_all_planes


@register
class PSNR(PlanarMetric):
    """Peak signal-to-noise ratio in dB, at most 100.

    The score is ``-10 log10(mse)``, where ``mse`` is the mean over all frames, as in FFmpeg.

    Args:
        channels: ``"luma"``; ``"all"`` for the R, G and B planes; or ``"yuv"`` for luma and chroma,
            weighed by their numbers of samples. That adds ``psnr_y``, ``psnr_cb``, ``psnr_cr`` and
            the same of ``mse``. A file's chroma keeps its resolution; a tensor's is full.
        protocol: ``"sr"`` follows super-resolution papers and BasicSR: the luma is BT.601's, made
            from RGB, and the score is the mean of the frames' PSNR. Floats are not rounded first.
        border: With that, the pixels to cut off each edge.
        head: A mapping of the features to another scale; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> PSNR()(torch.full((2, 1, 4, 4), 0.1), torch.zeros(2, 1, 4, 4))
        tensor(20.)
    """

    name = "psnr"
    feature_names = ("psnr", "mse")
    input_spec = InputSpec(checks_finite=False)  # Every pixel reaches the error.
    _reads_codes = True

    def __init__(
        self,
        *,
        channels: Channels = "luma",
        protocol: Protocol = None,
        border: int = 0,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        stated = protocol_options(protocol, border)
        super().__init__(head, trainable, data_range=data_range, channels=channels, **stated)
        names = {f"psnr_{plane}": f"{{}}_{plane}" for plane in PLANES}
        names["score"] = "{}_y" if channels == "luma" else "{}"
        self.report_spec = replace(self.report_spec, _log_names=names)

    def measure_planes(self, video: Tensor, reference: Tensor) -> Tensor:
        errors = of_all_planes(mean_squared_error, video, reference)
        return errors.masked_fill(~errors.isfinite(), torch.nan)

    def rows_of(self, values: Tensor) -> Features:
        return {"psnr": -10 * values.clamp_min(1e-10).log10(), "mse": values}

    def pool_features(self, frames: Features) -> Features:
        if "protocol" in self.options:
            return super().pool_features(frames)
        return {
            name + key.removeprefix("mse"): value
            for key, errors in frames.items()
            if key.startswith("mse")
            for name, value in self.rows_of(errors.mean(-1)).items()
        }

    def _in_detail(self) -> Self:
        """Luma alone does not show that colour was lost."""
        return self.with_chroma()

    def measure_maps(self, *videos: Tensor) -> Features:
        video, reference = self.mapped(videos)
        return {"squared_error": (video - reference).square().mean(2)}
