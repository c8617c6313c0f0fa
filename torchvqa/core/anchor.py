"""A pull toward the reference's pixels, for the loss of a metric that hardly sees a cast.

A network that is trained on such a metric alone drifts in brightness and colour.
"""

import torch
from torch import Tensor

from torchvqa.core.inputs import Batch, Video
from torchvqa.core.interface import Features, MetricInterface
from torchvqa.core.running import run_on_clips
from torchvqa.ops.statistics.pooling import safe_power


def pixel_error(metric: MetricInterface, video: Video, reference: Video | None) -> Tensor:
    """The mean over frames of the root mean square error of the metric's first signal."""
    return run_on_clips(metric, _errors, video, reference)["error"].mean()


def _errors(metric: MetricInterface, signals: Batch) -> Features:
    # Linear light can be far above 1, where only its ratios matter.
    video, reference = (x.clamp_max(1) + x.clamp_min(1).log() for x in signals.tensors[:2])
    errors = safe_power((video - reference).square().mean((2, 3, 4)), 0.5)
    is_comparable = signals.facts[0].curve == signals.facts[1].curve
    return {"error": errors if is_comparable else torch.zeros_like(errors)}
