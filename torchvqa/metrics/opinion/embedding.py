"""The features that ``opinion`` judges a frame by, as one long vector.

DINOv2 sees a small overview of the picture, and so its light, focus, colour and subject. The
network of ``blind`` sees the pixels, and so the blocking and the noise that the overview has lost.
"""

import os
from collections.abc import Iterator
from itertools import islice

import torch
from safetensors.torch import load_file
from torch import Tensor, nn

from torchvqa.backbones.dinov2 import BLOCKS, PATCH, WIDTH, DINOv2
from torchvqa.core.head_slot import WEIGHTS
from torchvqa.metrics.blind.network import BlindNetwork, Stage
from torchvqa.metrics.opinion import views
from torchvqa.ops.color import to_luma
from torchvqa.ops.framing import find_picture, inside

GRIDS = {"video": 24, "photographs": 18}  # By preset, the patches along each side of the overview.

_FIRST_BLOCK = 7  # Earlier ones add nothing to what `blind` sees.

# The length of each part of the vector, in order.
PARTS = {
    **{
        f"block{block}_{statistic}": WIDTH
        for block in range(_FIRST_BLOCK, BLOCKS + 1)
        for statistic in ("mean", "deviation", "class")
    },
    **{
        f"pixels{stage}_{statistic}": width
        for stage, width in enumerate((32, 48, 64, 96), start=1)
        for statistic in ("mean", "deviation")
    },
    "attended": 96,
    "verdict": 5,
    "enlargement": 1,
}
NAMES = tuple(f"{part}_{index}" for part, length in PARTS.items() for index in range(length))


class Embedding(nn.Module):
    """From ``(N, 1 or 3, H, W)`` frames to ``(N, len(NAMES))``, and whether each is blank."""

    def __init__(
        self,
        display: views.Display,
        folder: str | os.PathLike[str] | None,
        preset: str,
        *,
        bfloat16: bool = False,
    ) -> None:
        super().__init__()
        self.display = display
        self.backbone = DINOv2(folder, user="opinion", bfloat16=bfloat16)
        self.side = GRIDS[preset] * PATCH
        self.network = BlindNetwork.frozen(load_file(WEIGHTS / "blind.safetensors"), saved=False)

    def forward(self, frames: Tensor, *, turned: bool = True) -> tuple[Tensor, Tensor]:
        """Unless ``turned``, the overview keeps its left and right, as it does for fitting."""
        frames = views.reduced_to(frames, self.display)
        luma = to_luma(frames)[:, 0]
        box, blank = find_picture(luma)
        parts = []
        for patches, summary in self._blocks(frames, box, turned):
            parts += [*_moments(Stage(patches, None)), summary]
        for stage in self.network.stages(luma, box):
            parts += _moments(stage)
        attended = self.network.attended(*stage)
        size = views.enlargement(frames, box, self.display)
        return torch.cat([*parts, attended, self.network.judge(attended), size[:, None]], 1), blank

    def local_quality(self, frames: Tensor) -> Tensor:
        """The SSIM that the pixel-scale network predicts for each 16×16 cell: ``(N, h, w)``."""
        luma = to_luma(views.reduced_to(frames, self.display))[:, 0]
        return self.network.local(*self.network(luma))[:, 0].sigmoid()

    def _blocks(
        self, frames: Tensor, box: views.Box, turned: bool
    ) -> Iterator[tuple[Tensor, Tensor]]:
        """After each block that counts, the patches ``(N, C, h, w)`` and the class token."""
        side = self.side
        small = views.overview(frames, box, side)
        every = self.backbone(views.lighter_side_right(small) if turned else small)
        for tokens in islice(every, _FIRST_BLOCK - 1, None):
            yield tokens[:, 1:].mT.unflatten(2, (side // PATCH, -1)), tokens[:, 0]


def _moments(stage: Stage) -> list[Tensor]:
    """The mean and the standard deviation of each channel over the picture."""
    values = stage.features
    if stage.box is None:
        mean = values.mean((2, 3), keepdim=True)
        variance = (values - mean).square_().mean((2, 3))
    else:
        kept = inside(values, stage.box)
        count = kept.sum((2, 3))
        mean = ((values * kept).sum((2, 3)) / count)[..., None, None]
        variance = ((values - mean) * kept).square().sum((2, 3)) / count
    return [mean.flatten(1), (variance + 1e-6).sqrt()]
