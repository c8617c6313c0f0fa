"""The coherency and the commonest speed of a field of motion vectors, and its gradient."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.ops.blocks import gather_patches, split_blocks
from torchvqa.ops.filters.separable import blur
from torchvqa.ops.statistics.histograms import histogram
from torchvqa.ops.statistics.pooling import safe_power, weighted_mean
from torchvqa.ops.surrogate_gradient import with_gradient
from torchvqa.runtime.tiling import is_recorded

_FLAT_SLOPE = 2 / 255  # A block with less slope than this barely shows its motion.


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


def coherency(vectors: Tensor, taps: Sequence[float]) -> Tensor:
    """How alike in direction the motion around each block is: ``(2, N, r, c) -> (N, r, c)``.

    It is ``((λ1 - λ2) / (λ1 + λ2))²`` of the windowed structure tensor, and 0 where nothing moves.
    """
    down, right = pad(vectors, (len(taps) // 2,) * 4, mode="replicate")
    yy, xx, xy = (blur(product, taps) for product in (down * down, right * right, down * right))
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
