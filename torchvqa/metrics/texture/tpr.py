"""The texture preservation ratio of a dead-leaves chart (Zhu's thesis, 3.3.1)."""

from collections.abc import Mapping, Sequence

from torch import Tensor

from torchvqa.core.checks import DataRange, check_positive
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.registry import register
from torchvqa.core.running import run_on_clips
from torchvqa.kernels.operators import ring_sums
from torchvqa.metrics.texture.base import TextureMetric
from torchvqa.ops.filters.contrast_sensitivity import contrast_sensitivity
from torchvqa.ops.statistics.pooling import safe_power, weighted_mean
from torchvqa.ops.transforms.power_spectrum import ring_frequencies, ring_tables
from torchvqa.runtime.constants import constant

_FLOOR = 1e-14  # Far below the power of 16-bit rounding. It lets two flat regions be alike.


@register
class TPR(TextureMetric):
    """Share of a dead-leaves chart's texture that a camera keeps; 1 is all of it.

    The spatial frequency response (SFR) is the region's radial power spectrum over the ideal
    chart's. The score is its mean under the eye's contrast sensitivity (eq. 3.10). Noise and
    sharpening add power, and can take it above 1. The feature ``acutance`` is the same mean of the
    SFR's square root.

    Call it with ``(region, ideal)``, both in linear light. A one-frame chart serves for all frames.

    Where the thesis is silent: region and chart lose their mean and get a Hann window before the
    FFT. The SFR is a ratio of powers, so this is not the acutance of the CPIQ standard.
    ``cycles_per_pixel`` is as printed, though the monitor described gives 0.026.

    Args:
        spacing: Pixels between rows and between columns: ``(2, 1)`` for a field.
        noise_patch: ``(T, C, H, W)`` frames of a flat patch, whose spectrum is taken off the
            region's.
        cycles_per_pixel: The frequency in the picture that the viewer sees as 1 cycle a degree.
        head: A mapping of the features to another scale; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> import torch
        >>> chart = torch.rand(1, 1, 64, 64)
        >>> TPR()(chart.expand(5, -1, -1, -1) / 2, chart)
        tensor(0.2500)
    """

    name = "tpr"
    feature_names = ("tpr", "acutance")
    best_score = 1.0

    def __init__(
        self,
        *,
        spacing: Sequence[float] = (1, 1),
        noise_patch: Tensor | None = None,
        cycles_per_pixel: float = 0.0618,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        check_positive(cycles_per_pixel=cycles_per_pixel)
        super().__init__(
            head,
            trainable,
            data_range=data_range,
            spacing=spacing,
            noise_patch=noise_patch,
            cycles_per_pixel=cycles_per_pixel,
        )

    def sfr(self, region: Tensor, ideal: Tensor) -> tuple[Tensor, Tensor]:
        """The frequencies ``(F,)`` in cycles a pixel, and the SFR ``(B, F)`` over all frames."""
        rows = run_on_clips(self, lambda _, x: {"sfr": self._sfr(*x.tensors)}, region, ideal)
        return self._frequencies(region), rows["sfr"].mean(-2)

    def cautions(self, features: Mapping[str, float]) -> list[str]:
        if not features["tpr"] > 1.05:
            return []
        return ["tpr is above 1: sharpening or noise adds power, which phtd and petd count as loss"]

    def _frequencies(self, region: Tensor) -> Tensor:
        return ring_frequencies((region.shape[-2], region.shape[-1]), self._spacing, region.device)

    def _sfr(self, region: Tensor, ideal: Tensor) -> Tensor:
        shape = region.shape[-2], region.shape[-1]
        tables = constant(ring_tables, region, shape, self._spacing)
        count = len(self._frequencies(region))

        def rings(parts: Tensor) -> Tensor:
            return ring_sums(parts, tables, rings=count + 2)[:, 1:-1]

        kept = self._sums(region, rings, less_noise=True)
        return (kept + _FLOOR) / (self._sums(ideal, rings) + _FLOOR)

    def measure_frames(self, *videos: Tensor) -> Features:
        sfr = self._sfr(*videos)
        seen = self._frequencies(videos[0]) / self.options["cycles_per_pixel"]
        weights = contrast_sensitivity(seen)
        return {
            "tpr": weighted_mean(sfr, weights),
            "acutance": weighted_mean(safe_power(sfr, 0.5), weights),
        }
