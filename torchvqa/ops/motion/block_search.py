"""Block motion by the new three-step search (Li, Zeng and Liou, 1994)."""

import math
from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.ops.blocks import split_blocks

# Pixels are rounded to this many steps from 0 to 1. Their sums are then whole numbers that float32
# holds exactly, so that ties are true ties on every device.
STEPS = 255 * 512


@torch.no_grad()
def three_step_search(
    first: Tensor, second: Tensor, *, block: int, step: int, raster_ties: bool = False
) -> Tensor:
    """Where each block of ``first`` lies in ``second``, by least absolute difference.

    The first step tries the centre, the eight points one pixel away and the eight ``step`` away.
    A block whose best is the centre stays. One whose best is a near point tries that point's
    neighbours. The rest go on with the step halved, down to 1. A tie goes to the point tried first,
    in that order and then in raster order. Blocks never leave the frame.

    Args:
        first: ``(N, H, W)``, like ``second``.
        block: The blocks' side. Remainders at the edges are dropped.
        step: A power of two.
        raster_ties: The centre takes its place in raster order, and so loses a tie to the four
            points before it. Flat blocks then drift up and left, as in Video BLIINDS's release.

    Returns:
        ``(N, 2, rows, columns)`` whole numbers: the movement down, and to the right.
    """
    reach = 2 * step
    blocks = split_blocks((first * STEPS).round_(), block)
    target = pad((second * STEPS).round_(), (reach,) * 4, value=math.inf).contiguous()
    # A place is the index of a block's corner in the flattened target.
    homes, width = _corners(target, block, margin=reach), target.shape[2]
    best = partial(_best, blocks, target, raster_ties)
    (near, near_move), (far, far_move) = best(homes, 1), best(homes, step)
    is_far = far < near
    places = homes + torch.where(is_far, far_move, near_move)
    moved = places != homes
    for size in (step >> i for i in range(1, step.bit_length())):
        places = places + best(places, size)[1] * (is_far if size > 1 else moved)
    shift = places - homes + reach * (width + 1)
    return (torch.stack([shift // width, shift % width], dim=1) - reach).to(first.dtype)


def _corners(planes: Tensor, block: int, *, margin: int) -> Tensor:
    """The places of the blocks inside a margin: ``(N, rows, columns)``."""
    count, height, width = planes.shape
    plane, row, column = (
        torch.arange(n, device=planes.device)
        for n in (count, (height - 2 * margin) // block, (width - 2 * margin) // block)
    )
    top = plane[:, None, None] * height + row[:, None] * block + margin
    return top * width + column * block + margin


def _best(
    blocks: Tensor, target: Tensor, raster_ties: bool, places: Tensor, size: int
) -> tuple[Tensor, Tensor]:
    """Of the 3×3 points ``size`` apart around each place: the least error, and the way there."""
    width, block = target.shape[2], blocks.shape[-1]
    starts = target.numel() - (block - 1) * (width + 1)
    squares = target.as_strided((starts, block, block), (1, width, 1))
    around = [places + (y * width + x) * size for y in (-1, 0, 1) for x in (-1, 0, 1)]
    errors = torch.stack([(squares[at] - blocks).abs_().sum((-2, -1)) for at in around])
    least, points = errors.min(0)
    return least, ((points // 3 - 1) * width + points % 3 - 1) * size * (
        raster_ties or least < errors[4]
    )
