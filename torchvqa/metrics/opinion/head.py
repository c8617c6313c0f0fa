"""The shipped head of ``opinion``, from the embedding to the logit of MOS / 100."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from torchvqa.runtime.precision import matmul

_SOFTNESS = 0.3  # In logits, of the corner where the ceiling takes over.
_VIDEO_LIFT = 0.5  # In logits. Motion hides some of a codec's damage.


class OpinionHead(nn.Module):
    """A linear function, plus Gaussian bumps in the embedding's 64 main directions.

    Far from all the pictures that it was fitted on, only the linear part is left. A second linear
    function sees damage alone, and caps the score however good the picture looks otherwise. The
    preset for photographs has only the tensors up to ``heights``.

    Attributes:
        projection: ``(features, 64)``, onto those directions. The main one comes last.
        anchors: ``(pictures, 64)``: where the bumps are. Each has one of ``heights``.
        ceiling: The weights of the second function, and then its offset.
        video: From the scale of photographs to that of video: an offset, a slope, and the weights
            of the two main directions.
        costs: The logits that a video loses for each of the terms for time.
    """

    centre: Tensor
    weights: Tensor
    offset: Tensor
    projection: Tensor
    anchors: Tensor
    heights: Tensor
    ceiling: Tensor
    video: Tensor
    costs: Tensor

    def __init__(self, tensors: Mapping[str, Tensor]) -> None:
        super().__init__()
        for name, values in tensors.items():
            self.register_buffer(name, values, persistent=False)

    def forward(self, vectors: Tensor) -> Tensor:
        """From ``(N, features)`` to ``(N,)``, as photographs."""
        if not hasattr(self, "ceiling"):
            return self._looks(vectors - self.centre)[0]
        parts = self.parts(vectors)
        return _capped(parts[:, 0], parts[:, 3])

    def parts(self, vectors: Tensor) -> Tensor:
        """``(N, 4)``: the logit of the looks, the two main directions, and the ceiling."""
        centred = vectors - self.centre
        logits, places = self._looks(centred)
        most = (centred * self.ceiling[:-1]).sum(1) + self.ceiling[-1]
        return torch.cat([logits[:, None], places[:, -2:], most[:, None]], 1)

    def _looks(self, centred: Tensor) -> tuple[Tensor, Tensor]:
        places = matmul(centred, self.projection.to(centred))
        nearness = (-(places[:, None] - self.anchors).square().sum(2)).exp()
        logits = (centred * self.weights).sum(1) + (nearness * self.heights).sum(1) + self.offset
        return logits, places


def as_video(parts: Tensor, scale: Tensor) -> Tensor:
    """From `OpinionHead.parts` and its ``video`` to the logits of frames of a flawless motion."""
    return _capped(scale[0] + (parts[:, :3] * scale[1:]).sum(1), parts[:, 3] + _VIDEO_LIFT)


def _capped(logits: Tensor, most: Tensor) -> Tensor:
    return -_SOFTNESS * torch.logaddexp(-logits / _SOFTNESS, -most / _SOFTNESS)
