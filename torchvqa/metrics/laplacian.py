"""The Laplacian-pyramid model of compression damage (Zhu's thesis, 4.3.2)."""

from itertools import combinations
from typing import Literal

import torch
from torch import Tensor

from torchvqa.core.checks import DataRange, check_between, check_choice, check_count, check_positive
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.learned import MinkowskiMetric
from torchvqa.core.registry import register
from torchvqa.kernels.operators import pyramid_statistics, ssim_map
from torchvqa.ops.statistics.histograms import entropy, histogram, jensen_shannon
from torchvqa.ops.statistics.moments import central_moments, power_and_kurtosis
from torchvqa.ops.statistics.ssim import K1, K2
from torchvqa.ops.transforms.pyramid import all_bands, outer_bands
from torchvqa.runtime.tiling import map_planes, of_all_planes

_LEAST_ENTROPY = 0.01  # Bits. Keeps the ratio finite on a flat picture.
_STATISTICS = ("energy", "entropy", "kurtosis")
_PAIRS = tuple(combinations(range(5), 2))
_OF_BANDS = (
    *(f"{statistic}_l{k}" for statistic in _STATISTICS for k in range(5)),
    *(f"{statistic}_l{k}_l{m}" for statistic in ("jsd", "mssim") for k, m in _PAIRS),
)


@register
class Laplacian(MinkowskiMetric):
    """Compression quality from a Laplacian pyramid; predicts VMAF, not MOS.

    Five features compare the finest band L0 with the coarse band L3, and the sixth is the area
    where the picture looks like its low-pass band L4. An MLP maps them to a score.

    ``energy_ratio`` (of logarithms) and ``entropy_ratio`` are L0's over L3's, and
    ``kurtosis_ratio`` is L3's over L0's. ``jsd`` is the Jensen-Shannon divergence of their
    histograms, ``mssim`` their mean SSIM, and ``smoothness`` that area.

    Where the thesis is silent:

    - The kernel is [1 4 6 4 1] / 16, mirrored without repeating the edge; even samples are kept.
    - Each Gaussian level is expanded to full size a level at a time. L0 to L3 are the differences
      of neighbouring levels, and L4 is the last level.
    - Bins are centred on whole numbers, and entropies are in bits. SSIM takes valid positions and
      population variances.
    - The ratios can pass 1, although Table 4.3 says otherwise. An energy counts as at least 10 and
      an entropy as at least 0.01 bits, so a flat frame has ratios of 1.

    Args:
        preset: ``"paper"`` is the thesis's MLP, which takes the features as they are. The default
            takes their logarithms, and learned from longer clips.
        all_bands: Also give the energy, entropy and kurtosis of every band, as ``energy_l0`` and so
            on, and the JSD and mean SSIM of every pair, as ``jsd_l0_l1`` (Figs. 4-9 and 4-10).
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
    feature_names: tuple[str, ...] = (
        "energy_ratio",
        "entropy_ratio",
        "kurtosis_ratio",
        "jsd",
        "mssim",
        "smoothness",
    )
    _reads_codes = True
    _extra_features = _OF_BANDS

    def __init__(
        self,
        *,
        preset: Literal["paper"] | None = None,
        all_bands: bool = False,
        window_size: int = 9,
        flat_similarity: float = 0.95,
        bin_width: float = 1.0,
        power: float = 4.0,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        check_choice("all_bands", all_bands, (True, False))
        check_count("window_size", window_size, 3, odd=True)
        check_positive(flat_similarity=flat_similarity)
        check_between("bin_width", bin_width, 0.05, 64)
        super().__init__(
            head,
            trainable,
            preset=preset,
            extras=all_bands,
            data_range=data_range,
            window_size=window_size,
            flat_similarity=flat_similarity,
            bin_width=bin_width,
            power=power,
        )
        self._reads_codes = not self._has_extras
        self.min_size = max(17, window_size)

    def measure_frames(self, *videos: Tensor) -> Features:
        features = self._features(videos[0], compare=True)
        if self._has_extras:
            features += map_planes(self._of_bands, videos[0][:, :, 0]).unbind(-1)
        return dict(zip(self.feature_names, features, strict=True))

    def measure_maps(self, *videos: Tensor) -> Features:
        def flatness(planes: Tensor) -> Tensor:
            return self._similarity(planes, outer_bands(planes)[2])

        return {"flatness": map_planes(flatness, videos[0][:, :, 0])}

    def _similarity(self, first: Tensor, second: Tensor) -> Tensor:
        taps = [1 / self.options["window_size"]] * self.options["window_size"]
        return ssim_map(first, second, taps=taps, k1=K1, k2=K2, luminance=True)

    def _of_bands(self, planes: Tensor) -> Tensor:
        bands, scale = all_bands(planes), 255 / self.options["bin_width"]
        counts = [histogram(b, 2 * round(scale) + 1, scale=scale, zero=round(scale)) for b in bands]
        moments = torch.stack([central_moments(band) for band in bands])
        powers, kurtoses = power_and_kurtosis(moments, unit=255)
        values = [*_energy(powers, planes), *map(entropy, counts), *kurtoses]
        values += [jensen_shannon(counts[k], counts[m]) for k, m in _PAIRS]
        values += [self._similarity(bands[k], bands[m]).mean((1, 2)) for k, m in _PAIRS]
        return torch.stack(values, 1)

    def _features(self, video: Tensor, *, compare: bool) -> list[Tensor]:
        """The last two need SSIMs, which take most of the time. They come only with ``compare``."""
        counts, moments, alike = of_all_planes(
            pyramid_statistics,
            video[:, :, 0],
            scale=255 / self.options["bin_width"],
            window=self.options["window_size"],
            above=float(self.options["flat_similarity"]),
            compare=compare,
        )
        powers, kurtoses = power_and_kurtosis(moments, unit=255)
        energies, entropies = _energy(powers, video), entropy(counts).clamp_min(_LEAST_ENTROPY)
        return [
            energies[..., 0] / energies[..., 1],
            entropies[..., 0] / entropies[..., 1],
            kurtoses[..., 1] / kurtoses[..., 0],
            jensen_shannon(*counts.unbind(2)),
            *(alike.unbind(2) if compare else ()),
        ]


def _energy(powers: Tensor, like: Tensor) -> Tensor:
    """It counts from 10, so that its logarithm stays positive on a flat picture."""
    return (powers * like.shape[-2:].numel()).clamp_min(10).log10()
