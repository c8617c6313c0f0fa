"""The DCT model of compression damage (Zhu's thesis, 4.3.1)."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.core.checks import DataRange, check_count, check_positive
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.learned import MinkowskiMetric
from torchvqa.core.registry import register
from torchvqa.ops.statistics.histograms import count_above, histogram, jensen_shannon
from torchvqa.ops.statistics.moments import power_and_kurtosis
from torchvqa.ops.transforms.dct import sliding_bands
from torchvqa.runtime.compiling.fusion import fused, narrow, stored
from torchvqa.runtime.tiling import map_planes, strips

# The coefficients of each band, numbered 1 to 16 in raster order (Table 4.1).
_SIGNED = ((2, 5, 6), (3, 7, 9, 10, 11), (4, 8, 12, 13, 14, 15, 16))  # B2, B3, B4
_UNSIGNED = (tuple(range(2, 17)), (2, 3, 4), (5, 9, 13))  # B1, B5, B6
_TILE_PIXELS = 140_000
_BLUR = 6  # Bins. Without it the gradient would chase the histograms' sampling noise.


@register
class DCT(MinkowskiMetric):
    """Compression quality from 4×4 DCT statistics; predicts VMAF, not MOS.

    A DCT at every position gives the AC energy B1, three frequency bands and two orientation
    bands. Six features of them are pooled over time and mapped to a score by an MLP.

    Args:
        smooth_threshold: A position is smooth where B1 is below this (TL), in 8-bit levels.
        sharp_threshold: And sharp where B1 is above this (TH).
        flat_threshold: Normalised coefficients are 0 where B1 is below this.
        bins: Of the frequency bands' histograms, centred on -1 to 1.
        median_size: The length of the median filter that smooths those.
        macroblock: The period at which blockiness is sought (S).
        power: Of the Minkowski mean over time.
        head: Replaces the shipped head; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> DCT().features(torch.full((1, 1, 32, 32), 0.5))["smoothness"]
        tensor(1.)
    """

    name = "dct"
    heat_map = ("ac_energy", False)
    feature_names = ("peakiness", "smoothness", "sharpness", "mjsd", "histo_noise", "blockiness")
    min_size = 16

    def __init__(
        self,
        *,
        smooth_threshold: float = 1.0,
        sharp_threshold: float = 300.0,
        flat_threshold: float = 0.01,
        bins: int = 201,
        median_size: int = 5,
        macroblock: int = 16,
        power: float = 4.0,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        thresholds = {
            "smooth_threshold": smooth_threshold,
            "sharp_threshold": sharp_threshold,
            "flat_threshold": flat_threshold,
        }
        check_positive(**thresholds)
        check_count("bins", bins, 3, odd=True)
        check_count("median_size", median_size, 1, odd=True)
        check_count("macroblock", macroblock, 4)
        super().__init__(
            head,
            trainable,
            data_range=data_range,
            **thresholds,
            bins=bins,
            median_size=median_size,
            macroblock=macroblock,
            power=power,
        )

    def measure_frames(self, *videos: Tensor) -> Features:
        values = map_planes(self._of_planes, videos[0][:, :, 0], pixels=_TILE_PIXELS)
        return dict(zip(self.feature_names, values.unbind(-1), strict=True))

    def measure_maps(self, *videos: Tensor) -> Features:
        def energy(planes: Tensor) -> Tensor:
            pieces = strips(planes, window=4, pixels=_TILE_PIXELS)
            return torch.cat([sliding_bands(p, 4, _SIGNED, _UNSIGNED)[3] for p in pieces], dim=1)

        return {"ac_energy": map_planes(energy, videos[0][:, :, 0], pixels=_TILE_PIXELS)}

    def _of_planes(self, planes: Tensor) -> Tensor:
        options, bins = self.options, self.options["bins"]
        levels = {name: options[f"{name}_threshold"] for name in ("flat", "smooth", "sharp")}
        histograms, parts = [], []
        for strip in strips(planes, window=4, pixels=_TILE_PIXELS):
            low, middle, high, *others = _of_strip(strip, **levels)
            counts = [
                histogram(band, bins, scale=bins // 2, zero=bins // 2, blur=_BLUR)
                for band in (low, middle, high)
            ]
            histograms.append(torch.stack(counts))
            parts.append(others)

        energies, by_column, by_row, above = zip(*parts, strict=True)
        energy = torch.cat(energies, dim=1)
        rough, sharpness = torch.stack(above).sum(0).T / energy[0].numel()
        raw = torch.stack(histograms).sum(0)
        reach = options["median_size"] // 2
        windows = pad(raw, (reach, reach), mode="replicate").unfold(-1, 2 * reach + 1, 1)
        filtered = windows.sort(dim=-1, stable=True).values[..., reach]
        profiles = (torch.stack(by_column).sum(0), torch.cat(by_row, dim=1))
        features = [
            1 / power_and_kurtosis(energy)[1],
            1 - rough,
            sharpness,
            jensen_shannon(filtered[:2], filtered[1:]).mean(0),
            (raw - filtered).abs().sum(-1).mean(0) / energy[0].numel(),
            (self._blockiness(profiles[0]) + self._blockiness(profiles[1])) / 2,
        ]
        return torch.stack(features, dim=-1)

    def _blockiness(self, profile: Tensor) -> Tensor:
        """Eqs. 4.18-4.20. Folding the profile first samples its DFT at s/S cycles a pixel."""
        period = self.options["macroblock"]
        folded = pad(profile, (0, -profile.shape[1] % period)).unflatten(1, (-1, period)).sum(1)
        steps = torch.arange(period, dtype=profile.dtype, device=profile.device)
        angles = steps[1 : period // 2, None] * steps * (math.tau / period)
        folded = folded - folded.mean(1, keepdim=True)  # Changes nothing but the rounding.
        parts = (folded[:, None, None] * torch.stack([angles.cos(), angles.sin()])).sum(-1)
        return 1 / (1 + (torch.linalg.vector_norm(parts, dim=1) + 1).log10().mean(1))


@narrow
@fused
def _of_strip(planes: Tensor, *, flat: float, smooth: float, sharp: float) -> tuple[Tensor, ...]:
    """B2 to B4 over B1; B1; the profiles of B5 and B6 over B1; and the two counts of B1."""
    *signed, energy, vertical, horizontal = sliding_bands(planes, 4, _SIGNED, _UNSIGNED)
    # A flat position divides by infinity, which leaves 0.
    inverse = torch.threshold(energy, flat, math.inf).reciprocal()
    *signed, vertical, horizontal = (
        stored(band * inverse) for band in (*signed, vertical, horizontal)
    )
    energy = stored(energy)
    counts = [count_above(energy, level, width=level / 4) for level in (smooth, sharp)]
    return *signed, energy, vertical.sum(1), horizontal.sum(2), torch.stack(counts, dim=1)
