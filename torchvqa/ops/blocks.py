"""Square pieces of a picture."""

import torch
from torch import Tensor


def split_blocks(planes: Tensor, size: int) -> Tensor:
    """View ``(..., H, W)`` as ``(..., rows, columns, size, size)``, dropping the remainders."""
    rows, columns = planes.shape[-2] // size, planes.shape[-1] // size
    whole = planes[..., : rows * size, : columns * size]
    return whole.unflatten(-1, (columns, size)).unflatten(-3, (rows, size)).transpose(-3, -2)


def gather_patches(planes: Tensor, top: Tensor, left: Tensor, size: int) -> Tensor:
    """Cut ``(..., N, size, size)`` out of ``(..., H, W)``. Past an edge, the edge repeats.

    ``top`` and ``left`` are ``(..., N)``, or ``(N,)`` for the same places in every plane.
    """
    *leading, height, width = planes.shape
    steps = torch.arange(size, device=planes.device)
    rows = (top[..., None] + steps).clamp_(0, height - 1)
    columns = (left[..., None] + steps).clamp_(0, width - 1)
    index = (rows[..., :, None] * width + columns[..., None, :]).flatten(-3)
    return planes.flatten(-2).gather(-1, index.expand(*leading, -1)).unflatten(-1, (-1, size, size))
