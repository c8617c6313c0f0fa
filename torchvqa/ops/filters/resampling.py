"""Resampling as a sensor does: each new pixel is the mean of the area that it covers."""

import numpy as np
import torch
from torch import Tensor


def area_means(values: Tensor, start: float, step: float, count: int, *, dim: int) -> Tensor:
    """The means over ``count`` intervals of length ``step``, which need not be whole.

    Sample ``i`` covers ``i`` to ``i + 1``. Beyond the ends, the end samples repeat.

    Example:
        >>> area_means(torch.tensor([0.0, 3.0, 6.0]), 0, 1.5, 2, dim=0)
        tensor([1., 5.])
    """
    moved = values.movedim(dim, 0)
    edges = start + step * torch.arange(count + 1, dtype=torch.float64)
    first, total = edges[:-1].floor(), None
    for offset in range(int(step) + 2):
        cell = first + offset
        overlap = (torch.minimum(cell + 1, edges[1:]) - torch.maximum(cell, edges[:-1])).clamp_min(
            0
        )
        weight = (overlap / step).float().view(-1, *[1] * (moved.ndim - 1))
        part = moved.index_select(0, cell.long().clamp(0, len(moved) - 1))
        total = part * weight if total is None else total.addcmul_(part, weight)
    assert total is not None
    return total.movedim(0, dim)


def area_resample(
    plane: Tensor, origin: tuple[float, float], step: tuple[float, float], shape: tuple[int, int]
) -> Tensor:
    """`area_means` down and across an ``(H, W)`` CPU plane of any type, giving float32."""
    tall = area_means(plane, origin[0], step[0], shape[0], dim=0)
    return area_means(tall.T.contiguous(), origin[1], step[1], shape[1], dim=0).T.contiguous()


def block_means(plane: Tensor, rows: int, columns: int) -> Tensor:
    """The mean of each whole ``rows × columns`` block of an ``(H, W)`` CPU plane of any type."""
    height, width = plane.shape[0] // rows, plane.shape[1] // columns
    bands = plane.numpy()[: height * rows, : width * columns].reshape(height, rows, width * columns)
    # NumPy sums bytes as it reads them, where torch would first copy them all to a wider type.
    narrow = bands.dtype == np.uint8 and rows <= 256
    by_column = bands.sum(1, dtype=np.uint16 if narrow else np.float32)
    sums = by_column[:, ::columns].astype(np.float32)
    for column in range(1, columns):
        sums += by_column[:, column::columns]
    return torch.from_numpy(sums / (rows * columns))
