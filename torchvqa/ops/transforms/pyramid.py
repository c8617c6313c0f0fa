"""A Laplacian pyramid: kernel [1 4 6 4 1] / 16, mirrored without repeating the edge."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor

from torchvqa.ops.filters.separable import correlate

_KERNEL = tuple(tap / 16 for tap in (1, 4, 6, 4, 1))


def reduce(planes: Tensor) -> Tensor:
    """Blur ``(N, H, W)`` and keep the even rows and columns."""
    for dim in (1, 2):
        length = planes.shape[dim]
        ends = [_mirrored(index, length) for index in (-2, -1, length, length + 1)]
        planes = correlate(_extended(planes, dim, ends), _KERNEL, dim=dim, step=2)
    return planes


def expand(planes: Tensor, sizes: Sequence[Sequence[int]]) -> Tensor:
    """Undo `reduce` to each ``(height, width)`` in turn: put zeros between samples, and blur."""
    for dim in (2, 1):  # Columns cost more, so they go first, while there are few rows.
        for size in sizes:
            length, count = size[dim - 1], planes.shape[dim]
            wider = _extended(planes, dim, [_mirrored(at, length) // 2 for at in (-2, 2 * count)])
            # The taps that meet samples and not zeros: on a sample, and between two.
            phases = [
                correlate(wider, taps, dim=dim) for taps in ((1 / 8, 6 / 8, 1 / 8), (0, 0.5, 0.5))
            ]
            planes = torch.stack(phases, dim + 1).flatten(dim, dim + 1).narrow(dim, 0, length)
    return planes


def all_bands(planes: Tensor) -> list[Tensor]:
    """L0 to L4 at full size. They add up to the picture."""
    levels = _levels(planes)
    sizes = [level.shape[1:] for level in reversed(levels[:4])]
    full = [expand(level, sizes[4 - k :]) for k, level in enumerate(levels)]
    return [*(finer - coarser for finer, coarser in pairwise(full)), full[4]]


def outer_bands(planes: Tensor, *, low_pass: bool = True) -> list[Tensor]:
    """L0, L3 and L4 at full size. Expanding is linear, so L3 is formed while it is small."""
    levels = _levels(planes)
    sizes = [level.shape[1:] for level in reversed(levels[:4])]
    low = expand(levels[4], sizes[:1])
    bands = [levels[3] - low, low] if low_pass else [levels[3] - low]
    return [planes - expand(levels[1], sizes[3:]), *(expand(band, sizes[1:]) for band in bands)]


def summed_scales(maps: Sequence[Tensor]) -> Tensor:
    """Add ``(N, H, W)`` maps, each half the size of the one before, by repeating their pixels."""
    total = maps[-1]
    for each in maps[-2::-1]:
        doubled = total.repeat_interleave(2, 1).repeat_interleave(2, 2)
        total = each + doubled[:, : each.shape[1], : each.shape[2]]
    return total


def _levels(planes: Tensor) -> list[Tensor]:
    levels = [planes]
    for _ in range(4):
        levels.append(reduce(levels[-1]))
    return levels


def _mirrored(index: int, length: int) -> int:
    return max(length - 1 - abs(length - 1 - abs(index)), 0)


def _extended(planes: Tensor, dim: int, ends: list[int]) -> Tensor:
    """With the first half of those samples put before, and the rest after."""
    samples = [planes.narrow(dim, index, 1) for index in ends]
    return torch.cat([*samples[: len(ends) // 2], planes, *samples[len(ends) // 2 :]], dim)
