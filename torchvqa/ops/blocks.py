"""Cutting square blocks and patches out of pictures."""

import torch
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d, avg_pool2d

from torchvqa.ops.color import from_codes
from torchvqa.runtime.constants import constant


def split_blocks(planes: Tensor, size: int) -> Tensor:
    """View ``(..., H, W)`` as ``(..., rows, columns, size, size)``, dropping the remainders."""
    rows, columns = planes.shape[-2] // size, planes.shape[-1] // size
    whole = planes[..., : rows * size, : columns * size]
    return whole.unflatten(-1, (columns, size)).unflatten(-3, (rows, size)).transpose(-3, -2)


def gather_patches(planes: Tensor, top: Tensor, left: Tensor, size: int) -> Tensor:
    """Cut ``(..., N, size, size)`` out of ``(..., H, W)``. Past an edge, the edge repeats.

    ``top`` and ``left`` are ``(..., N)``, or ``(N,)`` for the same places in every plane.
    A decoder's integers give floats.
    """
    *leading, height, width = planes.shape
    steps = torch.arange(size, device=planes.device)
    rows = (top[..., None] + steps).clamp_(0, height - 1)
    columns = (left[..., None] + steps).clamp_(0, width - 1)
    index = (rows[..., :, None] * width + columns[..., None, :]).flatten(-3)
    flat = (
        planes.flatten(-2).view(torch.int16) if planes.dtype == torch.uint16 else planes.flatten(-2)
    )
    found = flat.gather(-1, index.expand(*leading, -1)).unflatten(-1, (-1, size, size))
    return from_codes(found.view(torch.uint16) if planes.dtype == torch.uint16 else found)


def cut_squares(planes: Tensor, corners: Tensor, size: int) -> Tensor:
    """Cut ``(..., size, size, N)`` out of contiguous planes, at ``(..., N)`` flat indices.

    With the squares innermost, every later loop over them is long. Not for use under autograd.
    """
    leading, width = corners.shape[:-1], planes.shape[-1]
    places = planes.numel() - (size - 1) * (width + 1)
    squares = planes.as_strided((size, size, places), (width, 1, 1)).expand(*leading, -1, -1, -1)
    return squares.gather(-1, corners[..., None, None, :].expand(*leading, size, size, -1))


def thinning_step(height: int, width: int, side: int) -> int:
    """The widest step between pixels that leaves at least ``side`` of them both ways."""
    return max(1, min(height, width) // side)


def staggered_places(
    height: int, width: int, step: int, device: torch.device
) -> tuple[Tensor, Tensor]:
    """The row and the column of one pixel in each square of ``step`` pixels a side.

    Its place in the square varies, so that thin lines cannot all fall between the samples.
    """
    down = torch.arange(height // step, device=device)[:, None]
    across = torch.arange(width // step, device=device)
    # The multipliers are irrational shares of 4096, which spread the places evenly. Eight squares
    # in a run share their row, so that fewer lines of memory are read.
    rows = (3092 * down + 2531 * (across // 8)) % 4096 * step // 4096
    columns = (1697 * down + 2334 * across) % 4096 * step // 4096
    return down * step + rows, across * step + columns


def thinned(planes: Tensor, side: int) -> Tensor:
    """Every n-th pixel of ``(..., H, W)``, by `thinning_step`."""
    step = thinning_step(planes.shape[-2], planes.shape[-1], side)
    return planes[..., step // 2 :: step, step // 2 :: step]


def square_means(planes: Tensor, *, step: int) -> Tensor:
    """The mean of each whole square of ``step`` pixels a side in ``(N, H, W)``."""
    return avg_pool2d(planes[:, None], step)[:, 0]


def shrunk(planes: Tensor, side: int, how: str) -> Tensor:
    """``(..., H, W)`` made smaller by `thinning_step`, in one of the ways of `InputSpec.shrink`."""
    height, width = planes.shape[-2:]
    if (step := thinning_step(height, width, side)) == 1 or how == "skip":
        return thinned(planes, side)
    if how == "average":
        return square_means(planes.flatten(0, -3), step=step).unflatten(0, planes.shape[:-2])
    # Gathering is four times as fast on a CPU as indexing by rows and columns.
    places = constant(_flat_places, planes, height, width, step).expand(*planes.shape[:-2], -1)
    return planes.flatten(-2).gather(-1, places).unflatten(-1, (height // step, width // step))


def _flat_places(height: int, width: int, step: int, device: torch.device) -> Tensor:
    rows, columns = staggered_places(height, width, step, device)
    return (rows * width + columns).flatten()


def area_means(planes: Tensor, size: tuple[int, int]) -> Tensor:
    """``adaptive_avg_pool2d``, which Apple's GPUs have only for sizes that divide each other."""
    if planes.is_cpu or planes.is_cuda:
        return adaptive_avg_pool2d(planes, size)
    down, across = (
        constant(_area_weights, planes, *axis, planes.dtype)
        for axis in zip(planes.shape[-2:], size, strict=True)
    )
    return down @ planes @ across.T


def _area_weights(length: int, cells: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    cell, place = torch.arange(cells, device=device)[:, None], torch.arange(length, device=device)
    inside = ((place + 1) * cells > cell * length) & (place * cells < (cell + 1) * length)
    return inside.to(dtype) / inside.sum(1, keepdim=True)
