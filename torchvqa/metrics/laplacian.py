"""The Laplacian-pyramid model of compression damage (Zhu's thesis, 4.3.2)."""

import torch
from torch import Tensor

from torchvqa.core.checks import DataRange, check_between, check_count, check_positive
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.learned import MinkowskiMetric
from torchvqa.core.registry import register
from torchvqa.ops.filters.separable import SeparableFilter
from torchvqa.ops.statistics.histograms import entropy, histogram, jensen_shannon
from torchvqa.ops.statistics.moments import power_and_kurtosis
from torchvqa.ops.statistics.ssim import mean_ssim, share_alike, ssim_map
from torchvqa.ops.transforms.pyramid import expand, reduce
from torchvqa.runtime.tiling import map_planes, strips

_LEAST_ENTROPY = 0.01  # Bits. Keeps the ratio finite on a flat picture.


@register
class Laplacian(MinkowskiMetric):
    """Compression quality from a Laplacian pyramid; predicts VMAF, not MOS.

    Five features compare the finest band L0 with the coarse band L3, and the sixth is the area
    where the picture looks like its low-pass band L4. An MLP maps them to a score.

    Args:
        window_size: The side of SSIM's uniform window.
        flat_similarity: A position is flat where its SSIM with L4 exceeds this (T0).
        bin_width: Of the bands' histograms, in 8-bit levels.
        power: Of the Minkowski mean over time.
        head: Replaces the shipped head; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> Laplacian().features(torch.full((1, 1, 32, 32), 0.5))["smoothness"]
        tensor(1.)
    """

    name = "laplacian"
    feature_names = (
        "energy_ratio",
        "entropy_ratio",
        "kurtosis_ratio",
        "jsd",
        "mssim",
        "smoothness",
    )

    def __init__(
        self,
        *,
        window_size: int = 9,
        flat_similarity: float = 0.95,
        bin_width: float = 1.0,
        power: float = 4.0,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        check_count("window_size", window_size, 3, odd=True)
        check_positive(flat_similarity=flat_similarity)
        check_between("bin_width", bin_width, 0.05, 64)
        super().__init__(
            head,
            trainable,
            data_range=data_range,
            window_size=window_size,
            flat_similarity=flat_similarity,
            bin_width=bin_width,
            power=power,
        )
        self.min_size = max(17, window_size)
        self._box = SeparableFilter([1 / window_size] * window_size)

    def measure_frames(self, *videos: Tensor) -> Features:
        values = map_planes(self._of_planes, videos[0][:, :, 0])
        return dict(zip(Laplacian.feature_names, values.unbind(-1), strict=True))

    def measure_maps(self, *videos: Tensor) -> Features:
        def flatness(planes: Tensor) -> Tensor:
            return ssim_map(planes, _bands(planes)[2], self._box)

        return {"flatness": map_planes(flatness, videos[0][:, :, 0])}

    def _entropy_ratio(self, planes: Tensor) -> Tensor:
        """That feature alone, for ``(N, H, W)``."""
        return _entropy_ratio(*map(self._histogram, _bands(planes, low_pass=False)))

    def _histogram(self, band: Tensor) -> Tensor:
        scale = 255 / self.options["bin_width"]
        counts = [
            histogram(strip, 2 * round(scale) + 1, scale=scale, zero=round(scale))
            for strip in strips(band, window=1)
        ]
        return torch.stack(counts).sum(0)

    def _of_planes(self, planes: Tensor) -> Tensor:
        fine, coarse, low = _bands(planes)
        histograms = self._histogram(fine), self._histogram(coarse)
        powers, kurtoses = zip(
            *(power_and_kurtosis(band, unit=255) for band in (fine, coarse)), strict=True
        )
        # Energies count from 10, so that their logarithms stay positive on a flat picture.
        energies = [(power * planes[0].numel()).clamp_min(10).log10() for power in powers]
        features = [
            energies[0] / energies[1],
            _entropy_ratio(*histograms),
            kurtoses[1] / kurtoses[0],
            jensen_shannon(*histograms),
            mean_ssim(fine, coarse, self._box),
            share_alike(planes, low, self._box, above=self.options["flat_similarity"]),
        ]
        return torch.stack(features, dim=-1)


def _bands(planes: Tensor, *, low_pass: bool = True) -> list[Tensor]:
    """L0, L3 and L4 at full size. Expanding is linear, so L3 is formed while it is small."""
    levels = [planes]
    for _ in range(4):
        levels.append(reduce(levels[-1]))
    sizes = [level.shape[1:] for level in reversed(levels[:4])]
    low = expand(levels[4], sizes[:1])
    bands = [levels[3] - low, low] if low_pass else [levels[3] - low]
    return [planes - expand(levels[1], sizes[3:]), *(expand(band, sizes[1:]) for band in bands)]


def _entropy_ratio(fine: Tensor, coarse: Tensor) -> Tensor:
    return entropy(fine).clamp_min(_LEAST_ENTROPY) / entropy(coarse).clamp_min(_LEAST_ENTROPY)
