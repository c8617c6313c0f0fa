"""Structural similarity (Wang, Bovik, Sheikh and Simoncelli, 2004)."""

from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from torchvqa.core.checks import DataRange, check_choice, check_count, check_positive
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.registry import register
from torchvqa.core.specs import ReportSpec
from torchvqa.kernels.operators import mean_ssim, ssim_map
from torchvqa.metrics.planar import Channels, PlanarMetric
from torchvqa.metrics.protocol import Protocol, protocol_options
from torchvqa.ops.color import from_codes
from torchvqa.ops.filters.separable import gaussian_taps
from torchvqa.runtime.tiling import of_all_planes

_SEEN_SIDE = 256


class StructuralMetric(PlanarMetric):
    """The options and the Gaussian window that SSIM and MS-SSIM share."""

    best_score = 1.0

    def __init__(self, head: HeadLike, trainable: bool, **options: Any) -> None:
        check_count("window_size", options["window_size"], 3, odd=True)
        check_positive(**{name: options[name] for name in ("sigma", "k1", "k2")})
        super().__init__(head, trainable, **options)
        taps = gaussian_taps(options["window_size"], options["sigma"])
        self._constants = {"taps": taps, "k1": float(options["k1"]), "k2": float(options["k2"])}


@register
class SSIM(StructuralMetric):
    """Structural similarity; 1 for identical videos.

    The mean over frames and over the positions where a Gaussian window fits inside the frame.

    Args:
        channels: As in `PSNR`. ``"yuv"`` adds ``ssim_y``, ``ssim_cb`` and ``ssim_cr``.
        window_size: The window's side, in pixels.
        sigma: The window's standard deviation, in pixels.
        k1: Stabilises the luminance term.
        k2: Stabilises the contrast and structure term.
        downsample: First shrink frames by ``round(min(H, W) / 256)``, as the authors' code does for
            the usual viewing distance. It agrees better with people; published figures use it.
        protocol: As in `PSNR`, like ``border``.
        head: A mapping of the features to another scale; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> video = torch.rand(2, 3, 16, 16)
        >>> SSIM()(video, video)
        tensor(1.)
    """

    name = "ssim"
    report_spec = ReportSpec(heat_map=("ssim", False))
    feature_names = ("ssim",)
    _reads_codes = True

    def __init__(
        self,
        *,
        channels: Channels = "luma",
        window_size: int = 11,
        sigma: float = 1.5,
        k1: float = 0.01,
        k2: float = 0.03,
        downsample: bool = False,
        protocol: Protocol = None,
        border: int = 0,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        check_choice("downsample", downsample, (True, False))
        super().__init__(
            head,
            trainable,
            data_range=data_range,
            channels=channels,
            window_size=window_size,
            sigma=sigma,
            k1=k1,
            k2=k2,
            # Stated only if set, so that earlier results, heads and cached features still match.
            **({"downsample": True} if downsample else {}),
            **protocol_options(protocol, border),
        )
        self._downsample = downsample
        if not downsample and type(self) is SSIM:
            self._skip_finite_check()
        self.min_size = window_size + 2 * border

    def measure_planes(self, video: Tensor, reference: Tensor) -> Tensor:
        planes = self._as_seen(video), self._as_seen(reference)
        return of_all_planes(mean_ssim, *planes, luminance=True, **self._constants)

    def measure_maps(self, *videos: Tensor) -> Features:
        planes = map(self._as_seen, self.mapped(videos))
        return {"ssim": of_all_planes(ssim_map, *planes, luminance=True, **self._constants).mean(2)}

    def _as_seen(self, video: Tensor) -> Tensor:
        """A box filter with mirrored edges, then every ``factor``-th pixel from the first."""
        factor = (min(video.shape[-2:]) + _SEEN_SIDE // 2) // _SEEN_SIDE
        if not self._downsample or factor < 2:
            return video
        video = from_codes(video)
        for axis in (-2, -1):
            side, before = video.shape[axis], (factor - 1) // 2
            after = -(-side // factor) * factor - side - before
            parts = [video.narrow(axis, 0, before).flip(axis), video]
            parts += [video.narrow(axis, side - after, after).flip(axis)] if after > 0 else []
            video = torch.cat(parts, axis) if before or after > 0 else video
        return avg_pool2d(video.flatten(0, 1), factor).unflatten(0, video.shape[:2])
