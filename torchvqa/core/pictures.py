"""The base class of metrics that judge each frame as a picture, and leave blank frames out."""

from collections.abc import Mapping

import torch
from torch import Tensor

from torchvqa.core.interface import Features
from torchvqa.core.metric import Metric
from torchvqa.core.specs import InputSpec
from torchvqa.ops.statistics.pooling import weighted_mean


class PictureMetric(Metric):
    """Its rows have one more measurement, ``blank``, which is 1 for a frame that shows nothing.

    Such a frame has no weight in the features and no point in the curve. If every frame is blank,
    every feature is 0.
    """

    input_spec = InputSpec(any_size=True)
    best_score = 100.0
    min_size = 32

    def pool_features(self, frames: Features) -> Features:
        return self._means(frames, 1 - frames["blank"])

    def curve(self, frames: Features) -> Tensor:
        return super().curve(frames).masked_fill(frames["blank"] == 1, torch.nan)

    def cautions(self, features: Mapping[str, float]) -> list[str]:
        if features[self.name] != 0:
            return []
        return [f"{self.name} found only blank frames, and has nothing to judge"]

    def _means(self, frames: Features, weights: Tensor) -> Features:
        """Each feature's weighted mean over time, or 0 if no frame has any weight."""
        rows = torch.stack([frames[name] for name in self.feature_names])
        return dict(zip(self.feature_names, weighted_mean(rows, weights), strict=True))
