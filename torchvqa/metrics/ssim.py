"""Structural similarity (Wang, Bovik, Sheikh and Simoncelli, 2004)."""

from functools import partial
from typing import Literal

from torch import Tensor

from torchvqa.metrics._checks import DataRange, check_choice, check_count, check_positive
from torchvqa.metrics._head_slot import HeadLike
from torchvqa.metrics.base import Features, Metric
from torchvqa.metrics.registry import register
from torchvqa.ops.filtering import SeparableFilter, gaussian_taps
from torchvqa.ops.similarity import mean_ssim, ssim_map
from torchvqa.ops.tiling import map_planes


@register
class SSIM(Metric):
    """Structural similarity; 1 for identical videos.

    The mean over frames and over the positions where a Gaussian window fits inside the frame.

    Args:
        channels: ``"luma"``, or ``"all"`` to average over the R, G and B planes.
        window_size: The window's side, in pixels.
        sigma: The window's standard deviation, in pixels.
        k1: Stabilises the luminance term.
        k2: Stabilises the contrast and structure term.
        head: A mapping of the features to another scale; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> import torch
        >>> video = torch.rand(2, 3, 16, 16)
        >>> SSIM()(video, video)
        tensor(1.)
    """

    name = "ssim"
    heat_map = ("ssim", False)
    feature_names = ("ssim",)
    needs_reference = True
    head_kind = "logistic"
    _best = 1.0

    def __init__(
        self,
        *,
        channels: Literal["luma", "all"] = "luma",
        window_size: int = 11,
        sigma: float = 1.5,
        k1: float = 0.01,
        k2: float = 0.03,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        check_choice("channels", channels, ("luma", "all"))
        check_count("window_size", window_size, 3, odd=True)
        check_positive(sigma=sigma, k1=k1, k2=k2)
        super().__init__(
            head,
            trainable,
            data_range=data_range,
            channels=channels,
            window_size=window_size,
            sigma=sigma,
            k1=k1,
            k2=k2,
        )
        self.needs_color = channels == "all"
        self.min_size = window_size
        self._k1, self._k2 = k1, k2
        self._blur = SeparableFilter(gaussian_taps(window_size, sigma))

    def _measure(self, *videos: Tensor) -> Features:
        similarity = partial(mean_ssim, window=self._blur, k1=self._k1, k2=self._k2)
        return {"ssim": map_planes(similarity, *videos).mean(2)}

    def _maps(self, *videos: Tensor) -> Features:
        similarity = partial(ssim_map, window=self._blur, k1=self._k1, k2=self._k2)
        return {"ssim": map_planes(similarity, *videos).mean(2)}
