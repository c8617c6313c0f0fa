"""Block motion by the new three-step search (Li, Zeng and Liou, 1994)."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.ops.blocks import cut_squares, split_blocks
from torchvqa.runtime.compiling.fusion import fused, stored
from torchvqa.runtime.precision import matmul, matmul_each
from torchvqa.runtime.tiling import is_tiled

# Pixels are rounded to this many steps from 0 to 1. Their sums are then whole numbers that float32
# holds exactly, so that ties are true ties on every device.
_STEPS = 255 * 512
_BAND_PIXELS = 60_000
_BLOCKS_AT_ONCE = 1136  # Not a power of two, whose strides would collide in the cache.


@torch.no_grad()
def three_step_search(first: Tensor, second: Tensor, *, block: int = 10, step: int = 8) -> Tensor:
    """Where each block of ``first`` lies in ``second``, by least absolute difference.

    The first step tries the centre, the eight points one pixel away and the eight ``step`` away.
    A block whose best is the centre stays. One whose best is a near point tries that point's
    neighbours. The rest go on with the step halved, down to 1. A tie goes to the point tried first,
    in that order and then in raster order. Blocks never leave the frame.

    Args:
        first: ``(N, H, W)``, like ``second``.
        block: The blocks' side. Remainders at the edges are dropped.
        step: A power of two.

    Returns:
        ``(2, N, rows, columns)`` integers: the movement down, and to the right.
    """
    return torch.stack(_search(first, second, block=block, step=step))


@fused
def _search(first: Tensor, second: Tensor, *, block: int, step: int) -> tuple[Tensor, Tensor]:
    """A place is the index of a block's corner in the flattened target."""
    reach = 2 * step
    source = first.mul(_STEPS).round_().contiguous()
    target = pad(second, (reach,) * 4, value=math.inf).contiguous().mul_(_STEPS).round_()
    homes, width = _corners(target, block, margin=reach), target.shape[2]

    if is_tiled(first):
        near, far = (_errors_in_place(source, target, block, size) for size in (1, step))
    else:
        source, target = stored(source), stored(target)
        near, far = (_errors(source, target, homes, block, size) for size in (1, step))
    (near_error, near_move), (far_error, far_move) = _best(near, width), _best(far, width)
    is_far = far_error < near_error
    places = homes + torch.where(is_far, far_move * step, near_move)
    moved, sizes = places != homes, [step >> i for i in range(1, step.bit_length())]

    if is_tiled(first):
        corners, flat = _corners(source, block, margin=0).flatten(), places.view(-1)
        for active, its_sizes in ((is_far, sizes), (moved & ~is_far, [1])):
            for some in active.flatten().nonzero()[:, 0].split(_BLOCKS_AT_ONCE):
                blocks = cut_squares(source, corners[some], block)
                flat[some] = _descend(blocks, target, flat[some], its_sizes)
    else:
        for size in sizes:
            move = _best(_errors(source, target, stored(places), block, size), width)[1]
            places = places + move * size * (is_far if size > 1 else moved)
    shift = places - homes + reach * (width + 1)
    return shift // width - reach, shift % width - reach


def _corners(planes: Tensor, block: int, *, margin: int) -> Tensor:
    """The places of the blocks inside a margin: ``(N, rows, columns)``."""
    count, height, width = planes.shape
    plane, row, column = (
        torch.arange(n, device=planes.device)
        for n in (count, (height - 2 * margin) // block, (width - 2 * margin) // block)
    )
    top = plane[:, None, None] * height + row[:, None] * block + margin
    return top * width + column * block + margin


def _offsets(points: Tensor, width: int) -> Tensor:
    """From the raster index in a 3×3 pattern to the distance from its centre."""
    row = points * 11 >> 5  # A division by 3 for such small numbers, and much quicker.
    return row * (width - 3) + points - (width + 1)


def _best(errors: Tensor, width: int) -> tuple[Tensor, Tensor]:
    """Of ``(9, ...)`` errors the least, and its point's offset. The centre wins a tie."""
    least, points = errors.min(0)
    return least, _offsets(points, width) * (least < errors[4])


def _errors(source: Tensor, target: Tensor, places: Tensor, block: int, size: int) -> Tensor:
    """At the 3×3 points ``size`` apart around every block's place: ``(9, N, rows, columns)``."""
    width = target.shape[2]
    starts = target.numel() - (block - 1) * (width + 1)
    squares = target.as_strided((starts, block, block), (1, width, 1))
    blocks = split_blocks(source, block)
    around = [places + (y * width + x) * size for y in (-1, 0, 1) for x in (-1, 0, 1)]
    return torch.stack([(squares[at] - blocks).abs_().sum((-2, -1)) for at in around])


def _errors_in_place(source: Tensor, target: Tensor, block: int, size: int) -> Tensor:
    """`_errors` before any block has moved, when shifted views can stand in for gathering."""
    count, height, width = (len(source), *(side // block * block for side in source.shape[1:]))
    corner = (target.shape[1] - source.shape[1]) // 2 - size
    area = target[:, corner:, corner:][:, : height + 2 * size, : width + 2 * size]
    shifted = area.unfold(1, height, size).unfold(2, width, size).movedim(0, 2)
    rows = max(1, _BAND_PIXELS // (count * block * width)) * block
    room, ones = source.new_empty(9 * count * rows * width), source.new_ones(block)
    errors = []
    for theirs, own in zip(
        shifted.split(rows, 3), source[:, :height, :width].split(rows, 1), strict=True
    ):
        gaps = torch.sub(theirs, own, out=room[: theirs.numel()].view(theirs.shape)).abs_()
        bands = gaps.view(-1, block, width)
        by_column = matmul_each(ones[None], bands)
        errors.append(matmul(by_column.view(9, count, -1, width // block, block), ones))
    return torch.cat(errors, dim=2)


def _descend(blocks: Tensor, target: Tensor, places: Tensor, sizes: list[int]) -> Tensor:
    """The later steps for some ``(block, block, N)`` blocks, few enough to stay in cache."""
    block = len(blocks)
    gaps, ones = blocks.new_empty(3, 3, *blocks.shape), blocks.new_ones(9, 1, block**2)
    for size in sizes:
        areas = cut_squares(target, places - size * (target.shape[2] + 1), block + 2 * size)
        shifted = areas.unfold(0, block, size).unfold(1, block, size).movedim(2, -1)
        torch.sub(shifted, blocks, out=gaps).abs_()
        errors = matmul(ones, gaps.view(9, block**2, len(places)))[:, 0]
        places = places.add(_best(errors, target.shape[2])[1], alpha=size)
    return places
