"""Peak signal-to-noise ratio."""

from typing import Literal

import torch
from torch import Tensor

from torchvqa.core.checks import DataRange, check_choice
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.metric import Metric
from torchvqa.core.registry import register
from torchvqa.runtime.tiling import map_planes, strips


@register
class PSNR(Metric):
    """Peak signal-to-noise ratio in dB, at most 100.

    The score is ``-10 log10(mse)``, where ``mse`` is the mean over all frames, as in FFmpeg.

    Args:
        channels: ``"luma"``, or ``"all"`` to compare the R, G and B planes.
        head: A mapping of the features to another scale; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> PSNR()(torch.full((2, 1, 4, 4), 0.1), torch.zeros(2, 1, 4, 4))
        tensor(20.)
    """

    name = "psnr"
    feature_names = ("psnr", "mse")
    needs_reference = True
    marks_broken_frames = True  # Every pixel reaches the error, so no other pass has to look.
    head_kind = "logistic"

    def __init__(
        self,
        *,
        channels: Literal["luma", "all"] = "luma",
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        check_choice("channels", channels, ("luma", "all"))
        super().__init__(head, trainable, data_range=data_range, channels=channels)
        self.needs_color = channels == "all"

    def measure_frames(self, *videos: Tensor) -> Features:
        errors = map_planes(_mean_squared_error, *videos).mean(2)
        return _with_decibels(errors.masked_fill(~errors.isfinite(), torch.nan))

    def pool_features(self, frames: Features) -> Features:
        return _with_decibels(frames["mse"].mean(-1))

    def measure_maps(self, *videos: Tensor) -> Features:
        return {"squared_error": (videos[0] - videos[1]).square().mean(2)}


def _mean_squared_error(x: Tensor, y: Tensor) -> Tensor:
    pairs = zip(strips(x, window=1), strips(y, window=1), strict=True)
    return torch.stack([(a - b).square_().sum((1, 2)) for a, b in pairs]).sum(0) / x[0].numel()


def _with_decibels(mse: Tensor) -> Features:
    return {"psnr": -10 * mse.clamp_min(1e-10).log10(), "mse": mse}
