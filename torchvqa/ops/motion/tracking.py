"""Following a few blocks into a neighbouring frame."""

import torch
from torch import Tensor

from torchvqa.ops.blocks import gather_patches
from torchvqa.runtime.precision import conv2d, matmul

_REACH = 8  # In half-size pixels.


def track_blocks(source: Tensor, target: Tensor, top: Tensor, left: Tensor, size: int) -> Tensor:
    """Find how far blocks move, to the nearest pixel and up to 15 pixels each way.

    Args:
        source: ``(..., H/2, W/2)``, the frames that hold the blocks, at half size.
        target: The frames to search, likewise.
        top: ``(N,)`` even rows of the blocks at full size; ``left`` holds their columns.
        size: The blocks' side at full size.

    Returns:
        ``(2, ..., N)`` integers: the movement down and to the right, at full size.
    """
    errors = _squared_errors(source, target, top // 2, left // 2, size // 2)
    side = 2 * _REACH + 1
    best, index = errors[..., 1:-1, 1:-1].flatten(-2).min(-1)
    row, column = index // (side - 2) + 1, index % (side - 2) + 1

    def half_step(stride: int) -> Tensor:
        """The vertex of the parabola through the best error and its two neighbours."""
        at = row * side + column
        low, high = (
            errors.flatten(-2).gather(-1, torch.stack([at - stride, at + stride], -1)).unbind(-1)
        )
        vertex = (low - high) / (low + high - 2 * best).clamp_min(1e-9)
        return vertex.nan_to_num().clamp(-1, 1).round().long()

    return torch.stack([2 * (row - _REACH) + half_step(side), 2 * (column - _REACH) + half_step(1)])


def _squared_errors(source: Tensor, target: Tensor, top: Tensor, left: Tensor, size: int) -> Tensor:
    """Each block's squared error, brightness aside, at every offset: ``(..., N, side, side)``."""
    blocks = gather_patches(source, top, left, size)
    areas = gather_patches(target, top - _REACH, left - _REACH, size + 2 * _REACH)
    level = blocks.mean((-2, -1), keepdim=True)
    blocks, areas = blocks - level, areas - level

    steps = torch.arange(size + 2 * _REACH, device=source.device)
    offsets = steps - steps[: 2 * _REACH + 1, None]
    box = ((offsets >= 0) & (offsets < size)).to(source.dtype)
    sums, squares = (matmul(matmul(box, each), box.T) for each in (areas, areas.square()))
    kernels = blocks.reshape(-1, 1, size, size)
    products = conv2d(areas.flatten(0, -3)[None], kernels, groups=len(kernels)).view_as(sums)
    energy = blocks.square().sum((-2, -1), keepdim=True)
    return squares - sums.square() / size**2 - 2 * products + energy
