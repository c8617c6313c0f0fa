"""Steps of a Gaussian pyramid: kernel [1 4 6 4 1] / 16, mirrored without repeating the edge."""

import torch
from torch import Tensor

from torchvqa.ops.filtering import correlate
from torchvqa.ops.tiling import is_tiled

_KERNEL = tuple(tap / 16 for tap in (1, 4, 6, 4, 1))


def reduce(planes: Tensor) -> Tensor:
    """Blur ``(N, H, W)`` and keep the even rows and columns."""
    for dim in (1, 2):
        length = planes.shape[dim]
        first, second, third = (planes.narrow(dim, i, 1) for i in range(3))
        last = planes.narrow(dim, length - 3, 3).split(1, dim)
        # Only the two ends are mirrored, which spares a padded copy of the whole picture.
        start = [third, second, first, second, third]
        end = (
            [*last, last[1], last[0]]
            if length % 2
            else [planes.narrow(dim, length - 4, 4), last[1]]
        )
        pieces = [torch.cat(start, dim), planes, torch.cat(end, dim)]
        planes = torch.cat(
            [correlate(p, _KERNEL, dim=dim, step=2) for p in pieces if p.shape[dim] > 4], dim
        )
    return planes


def expand(planes: Tensor, size: tuple[int, ...]) -> Tensor:
    """Undo `reduce` to ``(height, width)``: put zeros between the samples, and blur."""
    height, width = size
    wide = _interleave_columns(*_phases(planes, 2, width))[..., :width]
    return torch.stack(_phases(wide, 1, height), dim=2).flatten(1, 2)[:, :height]


def _interleave_columns(even: Tensor, odd: Tensor) -> Tensor:
    if is_tiled(even):  # Several times as fast there as stacking.
        return torch.view_as_real(torch.complex(even, odd)).flatten(2)
    return torch.stack([even, odd], dim=3).flatten(2)


def _phases(planes: Tensor, dim: int, length: int) -> tuple[Tensor, Tensor]:
    """The even and the odd samples of an expansion along one axis."""
    count = planes.shape[dim]
    # Mirroring the zero-filled signal reaches the last sample, or the one before it.
    beyond = planes.narrow(dim, count - 1 - length % 2, 1)
    padded = torch.cat([planes.narrow(dim, 1, 1), planes, beyond], dim)
    between = torch.lerp(padded.narrow(dim, 0, count + 1), padded.narrow(dim, 1, count + 1), 0.5)
    odd = between.narrow(dim, 1, count)
    return torch.lerp(between.narrow(dim, 0, count), odd, 0.5).lerp_(planes, 0.5), odd
