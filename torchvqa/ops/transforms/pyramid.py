"""Laplacian pyramids. By default, [1 4 6 4 1] / 16, mirrored without repeating the edge."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor

from torchvqa.ops.filters.separable import correlate


class Filter(NamedTuple):
    """A pyramid's five symmetric taps, and whether the mirror at an edge shows the edge again."""

    taps: tuple[float, ...]
    repeats_edge: bool


BINOMIAL = Filter(tuple(tap / 16 for tap in (1, 4, 6, 4, 1)), repeats_edge=False)


def reduce(planes: Tensor, kernel: Filter = BINOMIAL) -> Tensor:
    """Blur ``(N, H, W)`` and keep the even rows and columns."""
    for dim in (1, 2):
        length = planes.shape[dim]
        ends = [_mirrored(index, length) for index in (-2, -1, length, length + 1)]
        ends = [1, 0, length - 1, length - 2] if kernel.repeats_edge else ends
        planes = correlate(_extended(planes, dim, ends), kernel.taps, dim=dim, step=2)
    return planes


def expand(planes: Tensor, sizes: Sequence[Sequence[int]], kernel: Filter = BINOMIAL) -> Tensor:
    """Undo `reduce` to each ``(height, width)`` in turn: put zeros between samples, and blur."""
    # The taps that meet samples and not zeros: on a sample, and between two.
    on, between = [2 * tap for tap in kernel.taps[::2]], (0, 0.5, 0.5)
    for dim in (2, 1):  # Columns cost more, so they go first, while there are few rows.
        for size in sizes:
            length, count = size[dim - 1], planes.shape[dim]
            ends = [_mirrored(at, length) // 2 for at in (-2, 2 * count)]
            wider = _extended(planes, dim, [0, count - 1] if kernel.repeats_edge else ends)
            phases = [correlate(wider, taps, dim=dim) for taps in (on, between)]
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
