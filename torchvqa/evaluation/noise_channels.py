"""The noise paper's distortion at each frequency (eq. 10), under many settings at once."""

import math
from itertools import product
from typing import Any

import torch
from torch import Tensor

from torchvqa.core.interface import Features
from torchvqa.metrics.noise import Noise
from torchvqa.ops.statistics.pooling import weighted_mean

ALPHAS = (0.03, 0.1, 0.3, 1.0, 3.0)
PERCENTILES = (50.0, 60.0, 70.0, 80.0, 90.0)
REACH = 15
# Shell 2k holds the frequencies of radius k exactly, and shell 2k + 1 those between k and k + 1.
SHELLS = 2 * REACH + 1


class NoiseChannels(Noise):
    """`Noise` on every frequency that it can measure, with these as its features.

    First comes each of ``frequencies``, at the metric's own α and percentile. Then come the sums
    over shells, for each α and percentile, at temporal frequency 0 and at the other two together.

    Attributes:
        frequencies: Temporal, vertical and horizontal. Each stands for its conjugate too.
    """

    name = "noise_channels"

    def __init__(self, **options: Any) -> None:
        super().__init__(band=(1, REACH, REACH), **options)
        self.frequencies = [(t, v, h) for t in range(3) for v, h in self._ring.bins]
        sums = product(ALPHAS, PERCENTILES, ("still", "moving"), range(SHELLS))
        self.feature_names = tuple("_".join(map(str, key)) for key in (*self.frequencies, *sums))
        radii = [(min(t, 1), math.hypot(v, h)) for t, v, h in self.frequencies]
        self._shells = [SHELLS * t + math.floor(r) + math.ceil(r) for t, r in radii]

    def measure_frames(self, *videos: Tensor) -> Features:
        luma = videos[0][:, :, 0]
        weight, picture, noisy, noise, frozen = self._factors(luma)

        def distortions(alpha: float, percentiles: tuple[float, ...]) -> Tensor:
            visible = (weight / (picture + alpha)).masked_fill(~noisy[..., None, :], torch.nan)
            worst = visible.nanquantile(luma.new_tensor(percentiles) / 100, dim=-1)
            return worst.nan_to_num() * noise * self._scale

        own = distortions(self._alpha, (self.options["percentile"],))[0]
        every = torch.cat([distortions(alpha, PERCENTILES) for alpha in ALPHAS])
        shells = torch.tensor(self._shells, device=luma.device)
        sums = every.new_zeros(*every.shape[:-1], 2 * SHELLS).index_add(-1, shells, every)
        rows = torch.cat([own, sums.movedim(0, -2).flatten(-2)], -1).unbind(-1)
        return dict(zip(self.feature_names, rows, strict=True)) | {"frozen": frozen.to(luma.dtype)}

    def pool_features(self, frames: Features) -> Features:
        rows = torch.stack([frames[name] for name in self.feature_names])
        pooled = weighted_mean(rows, self._time_weights(frames["frozen"]).expand_as(rows))
        return dict(zip(self.feature_names, pooled, strict=True))

    def cautions(self, features: object) -> list[str]:
        return []
