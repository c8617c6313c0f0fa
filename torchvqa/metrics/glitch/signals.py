"""A few numbers for each frame, measured on thumbnails, from which faults in time can be told."""

import torch
from torch import Tensor
from torch.linalg import vector_norm
from torch.nn.functional import avg_pool2d

from torchvqa.core.interface import Features
from torchvqa.ops.blocks import area_means, shrunk
from torchvqa.ops.statistics.pooling import safe_power

SIDE = 128  # Frames are thinned until their shorter side is under twice this.

_FINE = 96  # The side of the finest thumbnail. The others have 32 and 8 cells a side.


class Signals:
    """Measures ``(B, T, 1, H, W)`` chunks of one stream in turn. Sizes are in 8-bit levels.

    ========== ==========================================================================
    contrast   the frame's standard deviation
    change     the root mean square of its difference from the frame before
    step       the change of brightness, or 0 unless most of the frame changed that way
    blending   1 if it continues a fade or a dissolve, rather than a motion
    ========== ==========================================================================
    """

    def __init__(self) -> None:
        self._earlier: Tensor | None = None  # The last two thumbnails.

    def push(self, video: Tensor) -> Features:
        pixels = shrunk(video[:, :, 0], SIDE, "stagger")
        fine = area_means(pixels, (_FINE, _FINE)) * 255
        earlier = fine[:, :1].expand(-1, 2, -1, -1) if self._earlier is None else self._earlier
        fine = torch.cat([earlier, fine], dim=1)
        self._earlier = fine[:, -2:].clone()

        moves = fine.diff(dim=1)
        medium = avg_pool2d(moves, 3)
        coarse = avg_pool2d(medium[:, 1:], 4)
        step, coarse_change = coarse.mean((2, 3)), _size(coarse)
        # A blend repeats the same difference, and unlike slow motion it changes large areas.
        is_broad = coarse_change > 0.35 * _size(moves[:, 1:])
        blending = (is_broad & (_repetition(medium) > 0.9)) | (_repetition(moves) > 0.97)
        return {
            "contrast": 255 * _size(pixels - pixels.mean((2, 3), keepdim=True)),
            "change": _size(medium[:, 1:]),
            "step": step * (step.abs() > 0.6 * coarse_change),
            "blending": blending.to(step.dtype),
        }


def _size(planes: Tensor) -> Tensor:
    """The root mean square, with finite derivatives at zero."""
    if planes.requires_grad:  # The quicker norm has no second one there.
        return safe_power(planes.square().mean((2, 3)), 0.5)
    return vector_norm(planes, dim=(2, 3)) / (planes.shape[2] * planes.shape[3]) ** 0.5


def _repetition(moves: Tensor) -> Tensor:
    """The cosine between each difference and the one before."""
    sizes = _size(moves)
    return (moves[:, 1:] * moves[:, :-1]).mean((2, 3)) / (sizes[:, 1:] * sizes[:, :-1] + 1e-6)
