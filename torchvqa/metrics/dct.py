"""The DCT model of compression damage (Zhu's thesis, 4.3.1)."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.metrics._checks import check_count, check_positive
from torchvqa.metrics._head_slot import HeadLike
from torchvqa.metrics.base import Features
from torchvqa.metrics.learned import MinkowskiMetric
from torchvqa.metrics.registry import register
from torchvqa.ops.counting import count_above, histogram, jensen_shannon
from torchvqa.ops.dct import combine, dct_matrix, sliding_dct
from torchvqa.ops.moments import power_and_kurtosis
from torchvqa.ops.tiling import is_recorded, map_planes, strips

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
        head: Replaces the shipped head; see `Metric`, also for ``trainable``.

    Example:
        >>> DCT().features(torch.full((1, 1, 32, 32), 0.5))["smoothness"]
        tensor(1.)
    """

    name = "dct"
    heat_map = ("ac_energy", False)
    feature_names = ("peakiness", "smoothness", "sharpness", "mjsd", "histo_noise", "blockiness")
    min_size = 16
    basis: Tensor
    bands: Tensor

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
            **thresholds,
            bins=bins,
            median_size=median_size,
            macroblock=macroblock,
            power=power,
        )
        # The weights also bring pixels of 0 to 1 to 8-bit levels.
        members = [[255.0 * (i in band) for i in range(1, 17)] for band in _SIGNED + _UNSIGNED]
        self.register_buffer("basis", dct_matrix(4), persistent=False)
        self.register_buffer("bands", torch.tensor(members, dtype=torch.float32), persistent=False)

    def _measure(self, *videos: Tensor) -> Features:
        values = map_planes(self._of_planes, videos[0][:, :, 0], pixels=_TILE_PIXELS)
        return dict(zip(self.feature_names, values.unbind(-1), strict=True))

    def _maps(self, *videos: Tensor) -> Features:
        def energy(planes: Tensor) -> Tensor:
            pieces = strips(planes, window=4, pixels=_TILE_PIXELS)
            return torch.cat([self._bands(piece)[1][0] for piece in pieces], dim=1)

        return {"ac_energy": map_planes(energy, videos[0][:, :, 0], pixels=_TILE_PIXELS)}

    def _bands(self, planes: Tensor) -> tuple[Tensor, Tensor]:
        """B2 to B4, and B1, B5 and B6, before normalising: each ``(3, N, rows, columns)``."""
        coefficients = sliding_dct(planes, self.basis.to(planes))
        signed_weights, unsigned_weights = self.bands.to(planes).split(3)
        signed = combine(signed_weights, coefficients)
        magnitudes = coefficients.abs() if is_recorded(planes) else coefficients.abs_()
        return signed, combine(unsigned_weights, magnitudes)

    def _of_planes(self, planes: Tensor) -> Tensor:
        options, bins = self.options, self.options["bins"]
        smooth, sharp = options["smooth_threshold"], options["sharp_threshold"]
        energies, histograms, above, by_column, by_row = [], [], [], [], []
        middle = planes.new_full((), bins // 2)
        for strip in strips(planes, window=4, pixels=_TILE_PIXELS):
            signed, (energy, vertical, horizontal) = self._bands(strip)
            # A flat position divides by infinity, which leaves 0.
            inverse = torch.threshold(energy, options["flat_threshold"], math.inf).reciprocal()
            positions = [torch.addcmul(middle, band, inverse, value=bins // 2) for band in signed]
            histograms.append(
                torch.stack([histogram(band, bins, blur=_BLUR) for band in positions])
            )
            counts = [count_above(energy, level, width=level / 4) for level in (smooth, sharp)]
            above.append(torch.stack(counts))
            by_column.append((vertical * inverse).sum(1))
            by_row.append((horizontal * inverse).sum(2))
            energies.append(energy)

        energy = torch.cat(energies, dim=1)
        rough, sharpness = torch.stack(above).sum(0) / energy[0].numel()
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
