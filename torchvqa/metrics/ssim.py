"""Structural similarity (Wang, Bovik, Sheikh and Simoncelli, 2004)."""

from functools import partial
from typing import Any, Literal

from torch import Tensor

from torchvqa.core.checks import DataRange, check_choice, check_count, check_positive
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.metric import Metric
from torchvqa.core.registry import register
from torchvqa.ops.filters.separable import SeparableFilter, gaussian_taps
from torchvqa.ops.statistics.ssim import mean_ssim, ssim_map
from torchvqa.runtime.tiling import map_planes


class StructuralMetric(Metric):
    """The options and the Gaussian window that SSIM and MS-SSIM share."""

    needs_reference = True
    head_kind = "logistic"
    best_score = 1.0

    def __init__(self, head: HeadLike, trainable: bool, **options: Any) -> None:
        check_choice("channels", options["channels"], ("luma", "all"))
        check_count("window_size", options["window_size"], 3, odd=True)
        check_positive(**{name: options[name] for name in ("sigma", "k1", "k2")})
        super().__init__(head, trainable, **options)
        self.needs_color = options["channels"] == "all"
        self._k1, self._k2 = options["k1"], options["k2"]
        self._blur = SeparableFilter(gaussian_taps(options["window_size"], options["sigma"]))


@register
class SSIM(StructuralMetric):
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
        self.min_size = window_size

    def measure_frames(self, *videos: Tensor) -> Features:
        similarity = partial(mean_ssim, window=self._blur, k1=self._k1, k2=self._k2)
        return {"ssim": map_planes(similarity, *videos).mean(2)}

    def measure_maps(self, *videos: Tensor) -> Features:
        similarity = partial(ssim_map, window=self._blur, k1=self._k1, k2=self._k2)
        return {"ssim": map_planes(similarity, *videos).mean(2)}
