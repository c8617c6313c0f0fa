"""PVI's comparison of two denoised videos, at each pixel and summed over 4×4 cells."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.ops.filters.sobel import gradient_similarity, sobel_in_time
from torchvqa.ops.statistics.histograms import step_above
from torchvqa.ops.statistics.ssim import K1

CELL, WINDOW = 4, 11


def pixel_terms(
    ssim_map: Callable[..., Tensor],
    *planes: Tensor,
    least: float,
    constant: float,
    alpha: float,
    beta: float,
) -> tuple[Tensor, Tensor]:
    """Eqs. 3 and 5 multiplied, and 1 where a gradient's squared length is above ``least``.

    The six ``(N, H, W)`` planes are the frames before, at and after this one, of each video.
    """
    near = [pad(plane, (1,) * 4, mode="replicate") for plane in planes]
    gradients = sobel_in_time(*near[:3]), sobel_in_time(*near[3:])
    pixels, strength = gradient_similarity(*gradients, constant=constant, alpha=alpha, beta=beta)
    wide = [pad(planes[i], (WINDOW // 2,) * 4, mode="replicate") for i in (1, 4)]
    structure = ssim_map(
        *wide, taps=[1 / WINDOW] * WINDOW, k1=K1, k2=constant**0.5, luminance=False
    )
    return pixels * structure, step_above(strength, least, width=least / 4)


def cell_sums(
    ssim_map: Callable[..., Tensor],
    before: Tensor,
    video: Tensor,
    after: Tensor,
    reference_before: Tensor,
    reference: Tensor,
    reference_after: Tensor,
    *,
    least: float,
    constant: float,
    alpha: float,
    beta: float,
) -> Tensor:
    """``(N, 6, rows, columns)``, where a cell that the edge cuts is filled with zeros.

    The six are the sums of the salient pixels, their terms' shortfall from 1, the video, the
    reference, and those two's absolute difference; and the least of that difference.
    """
    planes = before, video, after, reference_before, reference, reference_after
    pixels, salient = pixel_terms(
        ssim_map, *planes, least=least, constant=constant, alpha=alpha, beta=beta
    )
    gaps, by_cell = (video - reference).abs(), partial(per_block, size=CELL)
    sums = [
        by_cell(each, torch.sum)
        for each in (salient, (1 - pixels) * salient, video, reference, gaps)
    ]
    return torch.stack([*sums, by_cell(gaps, torch.amin)], dim=1)


def per_block(planes: Tensor, reduce: Callable[[Tensor, int], Tensor], *, size: int) -> Tensor:
    """Reduce each block of ``(N, H, W)``, which is filled up to whole blocks with zeros."""
    height, width = planes.shape[1:]
    if height % size or width % size:
        planes = pad(planes, (0, -width % size, 0, -height % size))
    return reduce(reduce(planes.unflatten(1, (-1, size)), 2).unflatten(2, (-1, size)), 3)
