"""Block motion by the new three-step search (Li, Zeng and Liou, 1994), and what it shows."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.ops.blocks import cut_squares, gather_patches, split_blocks
from torchvqa.ops.counting import histogram
from torchvqa.ops.filtering import SeparableFilter
from torchvqa.ops.pooling import safe_power, weighted_mean
from torchvqa.ops.surrogate import with_gradient
from torchvqa.ops.tiling import is_recorded, is_tiled

# Pixels are rounded to this many steps from 0 to 1. Their sums are then whole numbers that float32
# holds exactly, so that ties are true ties on every device.
_STEPS = 255 * 512
_FLAT_SLOPE = 2 / 255  # A block with less slope than this barely shows its motion.
_DENSE_PIXELS = 60_000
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
    count, rows, columns = len(first), first.shape[1] // block, first.shape[2] // block
    reach = 2 * step
    source = first[:, : rows * block, : columns * block].mul(_STEPS).round_().contiguous()
    target = pad(second.mul(_STEPS).round_(), (reach,) * 4, value=math.inf).contiguous()

    # |a - b| = a + b - 2 min(a, b). A block's own sum is the same at every point, so the errors
    # are compared without it, and no absolute value need be taken.
    sums = _window_sums(_window_sums(target, block, 1), block, 2)
    sums = pad(sums, (0, block - 1, 0, block - 1)).contiguous()
    near, far = (_errors_in_place(source, target, sums, block, size, reach) for size in (1, step))
    choice = torch.cat([near[:, 4:5], near, far], dim=1).min(1).indices.flatten()
    moved, is_far = choice > 0, choice > 9
    shift = _offset(choice - 1 - 9 * is_far) * moved * (1 + (step - 1) * is_far)

    plane, row, column = (torch.arange(n, device=first.device) for n in (count, rows, columns))
    homes, homes_in_target = (
        (
            (plane[:, None, None] * height + row[:, None] * block + margin) * width
            + column * block
            + margin
        ).flatten()
        for (_, height, width), margin in ((source.shape, 0), (target.shape, reach))
    )
    steps = [step >> i for i in range(1, step.bit_length())]
    if is_tiled(first):
        for active, its_steps in ((is_far, steps), (moved & ~is_far, [1])):
            for some in active.nonzero()[:, 0].split(_BLOCKS_AT_ONCE):
                blocks = cut_squares(source, homes[some], block)
                shift[:, some] = _descend(
                    blocks, target, sums, homes_in_target[some], shift[:, some], its_steps
                )
    else:
        blocks = cut_squares(source, homes, block)
        coarse = _descend(blocks, target, sums, homes_in_target, shift, steps[:-1])
        shift = (
            _descend(blocks, target, sums, homes_in_target, coarse.where(is_far, shift), [1])
            * moved
        )
    return shift.view(2, count, rows, columns)


def _offset(point: Tensor) -> Tensor:
    """From the raster index in a 3×3 pattern to ``(down, right)``."""
    row = point * 11 >> 5  # A division by 3 for such small numbers, and much quicker.
    return torch.stack([row, point - 3 * row]) - 1


def _room(shape: Sequence[int], like: Tensor) -> Tensor | None:
    """A contiguous place for a result, which would otherwise take its operands' odd strides."""
    return None if torch.compiler.is_compiling() else like.new_empty(shape)


def _window_sums(planes: Tensor, size: int, dim: int) -> Tensor:
    """The sum of every run of ``size`` values, by doubling."""
    if size == 1:
        return planes
    length, half = planes.shape[dim] - size + 1, size // 2
    halves = _window_sums(planes, half, dim)
    sums = halves.narrow(dim, 0, length) + halves.narrow(dim, half, length)
    return sums.add_(planes.narrow(dim, size - 1, length)) if size % 2 else sums


def _errors_in_place(
    source: Tensor, target: Tensor, sums: Tensor, block: int, step: int, reach: int
) -> Tensor:
    """Errors at the 3×3 points ``step`` apart around each block: ``(N, 9, rows, columns)``."""
    count, height, width = source.shape
    band = max(1, _DENSE_PIXELS // (count * block * width)) * block if is_tiled(source) else height
    corner, ones, errors = reach - step, source.new_ones(block), []
    for top in range(0, height, band):
        strip = source[:, top : top + band]
        area = target[:, corner + top :, corner:][
            :, : strip.shape[1] + 2 * step, : width + 2 * step
        ]
        shifted = area.unfold(1, strip.shape[1], step).unfold(2, width, step)
        least = torch.minimum(shifted, strip[:, None, None], out=_room(shifted.shape, strip))
        by_column = least.unflatten(3, (-1, block)).sum(4).flatten(1, 2)
        errors.append(by_column.unflatten(3, (-1, block)) @ ones)
    starts = (corner, reach, reach + step)
    at_points = [
        sums[:, y : y + height : block, x : x + width : block] for y in starts for x in starts
    ]
    return torch.stack(at_points, dim=1).sub_(torch.cat(errors, dim=2), alpha=2)


def _descend(
    blocks: Tensor, target: Tensor, sums: Tensor, homes: Tensor, shift: Tensor, steps: list[int]
) -> Tensor:
    """At each step, move every block's match to the best of the 3×3 points around it.

    ``homes`` are the blocks' own corners, as indices into the flattened target.
    """
    block, width = len(blocks), target.shape[2]
    least, ones = _room((3, 3, *blocks.shape), blocks), blocks.new_ones(9, 1, block**2)
    for step in steps:
        corners = homes + (shift[0] - step) * width + shift[1] - step
        areas = cut_squares(target, corners, block + 2 * step)
        shifted = areas.unfold(0, block, step).unfold(1, block, step).movedim(2, -1)
        overlaps = torch.bmm(
            ones, torch.minimum(shifted, blocks, out=least).reshape(9, block**2, -1)
        )
        errors = (
            cut_squares(sums, corners, 3, step=step).flatten(0, 1).sub_(overlaps[:, 0], alpha=2)
        )
        choice = torch.cat([errors[4:5], errors]).min(0).indices
        shift = shift + _offset(choice - 1) * (choice > 0) * step
    return shift


def following_gradient(first: Tensor, second: Tensor, vectors: Tensor, *, block: int) -> Tensor:
    """The vectors of `three_step_search`, with the gradient of a least-squares step from each.

    That step is how far the best match would move if it were not held to whole pixels.
    """
    rows, columns = (
        torch.arange(count, device=first.device) * block for count in vectors.shape[2:]
    )
    top, left = (rows[:, None] + vectors[0].long()), (columns + vectors[1].long())
    around = gather_patches(second, top.flatten(1) - 1, left.flatten(1) - 1, block + 2)
    error = (split_blocks(first, block).flatten(1, 2) - around[..., 1:-1, 1:-1]).flatten(2)
    fixed = around.detach()
    down = (fixed[..., 2:, 1:-1] - fixed[..., :-2, 1:-1]).flatten(2) / 2
    right = (fixed[..., 1:-1, 2:] - fixed[..., 1:-1, :-2]).flatten(2) / 2
    yy, xx = (slope.square().mean(2) + _FLAT_SLOPE**2 for slope in (down, right))
    xy, by_y, by_x = ((a * b).mean(2) for a, b in ((down, right), (down, error), (right, error)))
    step = torch.stack([xx * by_y - xy * by_x, yy * by_x - xy * by_y]) / (xx * yy - xy * xy)
    return with_gradient(vectors, step.view_as(vectors))


def coherency(vectors: Tensor, window: SeparableFilter) -> Tensor:
    """How alike in direction the motion around each block is: ``(2, N, r, c) -> (N, r, c)``.

    It is ``((λ1 - λ2) / (λ1 + λ2))²`` of the windowed structure tensor, and 0 where nothing moves.
    """
    down, right = pad(vectors, (window.size // 2,) * 4, mode="replicate")
    yy, xx, xy = (window(product) for product in (down * down, right * right, down * right))
    trace = (xx + yy).clamp_min(1e-30)
    return ((xx - yy) / trace).square() + (2 * xy / trace).square()


def modal_speed(vectors: Tensor, *, limit: int) -> Tensor:
    """The commonest length, the least if several are, of whole vectors within ±``limit``.

    The gradient is that of the mean of the lengths near it.
    """
    squares = vectors.square().sum(0).flatten(1)
    mode = histogram(squares.detach(), 2 * limit**2 + 1).argmax(1).to(vectors.dtype).sqrt()
    if not is_recorded(vectors):
        return mode
    speeds = safe_power(squares, 0.5)
    return with_gradient(mode, weighted_mean(speeds, (speeds.detach() - mode[:, None]).abs() < 1))
