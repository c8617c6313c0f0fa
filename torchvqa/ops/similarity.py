"""Structural similarity."""

import torch
from torch import Tensor

from torchvqa.ops.filtering import SeparableFilter
from torchvqa.ops.tiling import strips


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
    mean_s, mean_d, square_s, square_d = window(_moments(x, y)).unflatten(0, (4, -1))
    power_d = mean_d.square()
    power = torch.addcmul(power_d, mean_s, mean_s)
    spread = (square_s + square_d).sub_(power).add_(2 * k2**2)
    similarity = torch.addcdiv(x.new_ones(()), square_d - power_d, spread, value=-2)
    if not luminance:
        return similarity
    return torch.addcmul(similarity, similarity, power_d / power.add_(2 * k1**2), value=-2)


def _moments(x: Tensor, y: Tensor) -> Tensor:
    """``s``, ``d``, ``s²`` and ``d²``, one after another along the first axis."""
    recorded = torch.is_grad_enabled() and (x.requires_grad or y.requires_grad)
    if recorded or torch.compiler.is_compiling():
        s, d = x + y, x - y
        return torch.cat([s, d, s * s, d * d])
    # Writing in place saves the copy, but autograd cannot follow it.
    maps = x.new_empty(4, *x.shape)
    torch.add(x, y, out=maps[0])
    torch.sub(x, y, out=maps[1])
    torch.mul(maps[:2], maps[:2], out=maps[2:])
    return maps.flatten(0, 1)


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
    sums = [ssim_map(a, b, window, k1=k1, k2=k2, luminance=luminance).sum((1, 2)) for a, b in pairs]
    positions = (x.shape[1] - window.size + 1) * (x.shape[2] - window.size + 1)
    return torch.stack(sums, dim=1).sum(1) / positions
