"""The structural similarity (SSIM) of two pictures, as a map or as its mean."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchvqa.ops.filters.separable import SeparableFilter
from torchvqa.ops.statistics.histograms import count_above
from torchvqa.runtime.compiling.fusion import fused
from torchvqa.runtime.tiling import is_recorded, is_tiled, strips


def ssim_map(
    x: Tensor,
    y: Tensor,
    window: SeparableFilter,
    *,
    k1: float = 0.01,
    k2: float = 0.03,
    luminance: bool = True,
) -> Tensor:
    """SSIM of ``(N, H, W)`` planes with a range of 1, at every valid position of the window.

    With ``s = x + y`` and ``d = x - y``, the two factors of SSIM are::

        luminance          = 1 - 2 mean(d)² / (mean(s)² + mean(d)² + 2 C1)
        contrast-structure = 1 - 2 var(d)   / (var(s)   + var(d)   + 2 C2)

    That takes four filtered maps in place of five, and keeps its precision when x is close to y.
    """
    in_place = is_tiled(x) and not is_recorded(x, y)

    def over(tensor: Tensor) -> Tensor | None:
        """Results overwrite their inputs, unless autograd or a compiler needs those."""
        return tensor if in_place else None

    mean_s, mean_d, squares, square_d = (_moments_in_place if in_place else _moments)(x, y, window)
    power_d = torch.mul(mean_d, mean_d, out=over(mean_d))
    power = torch.addcmul(power_d, mean_s, mean_s, out=over(mean_s))
    spread = torch.sub(squares, power, out=over(squares)).add_(2 * k2**2)
    spread_d = torch.sub(square_d, power_d, out=over(square_d))
    similarity = torch.addcdiv(x.new_ones(()), spread_d, spread, value=-2, out=over(spread))
    if luminance:
        shift = torch.div(power_d, power.add_(2 * k1**2), out=over(power_d))
        similarity = torch.addcmul(similarity, similarity, shift, value=-2, out=over(similarity))
    return similarity


def _moments(x: Tensor, y: Tensor, window: SeparableFilter) -> Sequence[Tensor]:
    """The local means of ``s``, ``d``, ``s² + d²`` and ``d²``."""
    s, d = x + y, x - y
    square_d = d * d
    return [window(moment) for moment in (s, d, torch.addcmul(square_d, s, s), square_d)]


def _moments_in_place(x: Tensor, y: Tensor, window: SeparableFilter) -> Sequence[Tensor]:
    count, height, width = x.shape
    canvas = window.canvas(4 * count, like=x)
    s, d, squares, square_d = canvas[:height, :, :width].transpose(0, 1).split(count)
    torch.add(x, y, out=s)
    torch.sub(x, y, out=d)
    torch.mul(d, d, out=square_d)
    torch.addcmul(square_d, s, s, out=squares)
    return window.of_canvas(canvas, height, width, reuse=True).transpose(0, 1).split(count)


def mean_ssim(
    x: Tensor,
    y: Tensor,
    window: SeparableFilter,
    *,
    k1: float = 0.01,
    k2: float = 0.03,
    luminance: bool = True,
) -> Tensor:
    """The mean of `ssim_map` for each plane, a strip at a time: ``(N, H, W) -> (N,)``."""
    pairs = zip(strips(x, window=window.size), strips(y, window=window.size), strict=True)
    sums = [_ssim_sum(a, b, window=window, k1=k1, k2=k2, luminance=luminance) for a, b in pairs]
    positions = (x.shape[1] - window.size + 1) * (x.shape[2] - window.size + 1)
    return torch.stack(sums, dim=1).sum(1) / positions


def share_alike(x: Tensor, y: Tensor, window: SeparableFilter, *, above: float) -> Tensor:
    """The share of each plane's positions where `ssim_map` exceeds a threshold."""
    pairs = zip(strips(x, window=window.size), strips(y, window=window.size), strict=True)
    counts = [_alike_count(a, b, window=window, above=above) for a, b in pairs]
    return torch.stack(counts).sum(0) / x[0, window.size - 1 :, window.size - 1 :].numel()


@fused
def _ssim_sum(x: Tensor, y: Tensor, *, window: SeparableFilter, **options: Any) -> Tensor:
    return ssim_map(x, y, window, **options).sum(2).sum(1)


@fused
def _alike_count(x: Tensor, y: Tensor, *, window: SeparableFilter, above: float) -> Tensor:
    return count_above(ssim_map(x, y, window), above, width=0.02)
