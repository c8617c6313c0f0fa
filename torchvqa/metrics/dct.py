"""The DCT model of compression damage (Zhu's thesis, 4.3.1)."""

import math
from typing import Literal

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.core.checks import DataRange, check_count, check_positive
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.learned import MinkowskiMetric
from torchvqa.core.registry import register
from torchvqa.core.specs import ReportSpec
from torchvqa.kernels.operators import band_statistics
from torchvqa.ops.statistics.dct_bands import SIGNED, UNSIGNED
from torchvqa.ops.statistics.histograms import jensen_shannon
from torchvqa.ops.statistics.moments import power_and_kurtosis
from torchvqa.ops.transforms.dct import sliding_bands
from torchvqa.runtime.tiling import map_planes, of_all_planes


@register
class DCT(MinkowskiMetric):
    """Compression quality from 4×4 DCT statistics; predicts VMAF, not MOS.

    A DCT at every position gives the AC energy B1, three frequency bands and two orientation
    bands. Six features of them are pooled over time and mapped to a score by an MLP.

    B1 is the sum of a window's absolute coefficients other than its mean. ``peakiness`` is one over
    its kurtosis, and ``smoothness`` and ``sharpness`` are the shares of positions where it is low
    and high. ``mjsd`` is the mean Jensen-Shannon divergence of neighbouring bands' histograms,
    ``histo_noise`` their distance from their median-filtered selves, and ``blockiness`` falls as
    edges line up with the macroblocks.

    Where the thesis is silent:

    - The DCT is the orthonormal DCT-II, on 8-bit levels. A flat frame has a ``peakiness`` of 1.
    - The median filter repeats the edges, and divergences are in bits.
    - The DFT's length cancels in eq. 4.19, so the whole profile's is taken at s/16 cycles a pixel.
    - Table 4.2 and the text number ``mjsd`` and ``histo_noise`` differently, so features go by
      name.

    Args:
        preset: ``"paper"`` is the thesis's MLP, which takes the features as they are. The default
            takes their logarithms, and learned from longer clips.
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
    report_spec = ReportSpec(heat_map=("ac_energy", False))
    feature_names = ("peakiness", "smoothness", "sharpness", "mjsd", "histo_noise", "blockiness")
    min_size = 16
    _reads_codes = True

    def __init__(
        self,
        *,
        preset: Literal["paper"] | None = None,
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
            preset=preset,
            data_range=data_range,
            **thresholds,
            bins=bins,
            median_size=median_size,
            macroblock=macroblock,
            power=power,
        )

    def measure_frames(self, *videos: Tensor) -> Features:
        values = of_all_planes(self._of_planes, videos[0][:, :, 0])
        return dict(zip(self.feature_names, values.unbind(-1), strict=True))

    def measure_maps(self, *videos: Tensor) -> Features:
        def energy(planes: Tensor) -> Tensor:
            return sliding_bands(planes, 4, SIGNED, UNSIGNED)[3]

        return {"ac_energy": map_planes(energy, videos[0][:, :, 0])}

    def _of_planes(self, planes: Tensor) -> Tensor:
        options, positions = self.options, (planes.shape[1] - 3) * (planes.shape[2] - 3)
        levels = {name: float(options[f"{name}_threshold"]) for name in ("flat", "smooth", "sharp")}
        raw, moments, above, *profiles = band_statistics(planes, bins=options["bins"], **levels)
        rough, sharpness = above.T / positions
        reach = options["median_size"] // 2
        windows = pad(raw, (reach, reach), mode="replicate").unfold(-1, 2 * reach + 1, 1)
        filtered = windows.sort(dim=-1, stable=True).values[..., reach]
        features = [
            1 / power_and_kurtosis(moments)[1],
            1 - rough,
            sharpness,
            jensen_shannon(filtered[:, :2], filtered[:, 1:]).mean(1),
            (raw - filtered).abs().sum(-1).mean(1) / positions,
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
