"""Random changes that nobody can see: dither, rounding, a slightly different scaler, mirroring."""

from random import Random

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, pad


def change_invisibly(levels: Tensor, chance: Random) -> Tensor:
    """Another version of a ``(C, H, W)`` picture in 8-bit levels, with about a level of change."""
    if chance.random() < 0.6:
        # Undo the rounding: the smoothest picture that would round to this one.
        smooth = _box(_box(levels, chance.choice((3, 5))), 3)
        levels = levels + (smooth - levels).clamp(-0.5, 0.5)
    if chance.random() < 0.5:
        # Bicubic, Lanczos and spline scalers differ by a few percent in their finest detail.
        levels = levels + chance.uniform(-0.1, 0.1) * (levels - _box(levels, 3))
    if chance.random() < 0.6:
        levels = (levels - 128) * chance.uniform(0.98, 1.02) + 128 + chance.uniform(-1, 1)
    way = chance.choices(("exact", "rounded", "ordered", "random", "diffused"), (5, 4, 8, 2, 2))[0]
    if way == "exact":
        return levels
    if way == "ordered":
        dither = _ordered_dither(levels.shape[1:], chance)
    elif way == "rounded":
        dither = torch.zeros(())
    else:
        dither = torch.rand(levels.shape) - 0.5
        dither = dither - _box(dither, 3) if way == "diffused" else dither
    return (levels + dither * chance.choice((1, 1, 1.5))).round()


def _box(planes: Tensor, size: int) -> Tensor:
    padded = pad(planes, (size // 2,) * 4, mode="replicate")
    return avg_pool2d(avg_pool2d(padded, (size, 1), 1), (1, size), 1)


def _ordered_dither(shape: torch.Size, chance: Random) -> Tensor:
    """One of the many Bayer matrices, of which FFmpeg's scaler uses several, from -0.5 to 0.5."""
    rows, columns = (torch.arange(side) + chance.randrange(8) for side in shape)
    total, depth = torch.zeros(shape), chance.choice((1, 2, 3, 3, 3))
    for level in range(depth):
        order = torch.tensor([[0, 2], [3, 1]] if chance.random() < 0.8 else [[0, 1], [3, 2]])
        order = order.T if chance.random() < 0.5 else order
        down, across = ((index >> level) + chance.randrange(2) for index in (rows, columns))
        total += (order[down[:, None] % 2, across % 2] - 1.5) / 4 ** (level + 1)
    return total
