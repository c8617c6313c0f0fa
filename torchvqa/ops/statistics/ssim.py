"""The structural similarity (SSIM) of two pictures: as a map, as its mean, and its gradient.

With ``s = x + y`` and ``d = x - y``, the two factors of SSIM are::

    luminance          = 1 - 2 mean(d)² / (mean(s)² + mean(d)² + 2 C1)
    contrast-structure = 1 - 2 var(d)   / (var(s)   + var(d)   + 2 C2)

That takes four filtered maps in place of five, and keeps its precision when x is close to y.
"""

from collections.abc import Sequence

from torch import Tensor
from torch.nn.functional import pad

from torchvqa.ops.filters.separable import blur

K1, K2 = 0.01, 0.03


def ssim_map(
    x: Tensor, y: Tensor, *, taps: Sequence[float], k1: float, k2: float, luminance: bool
) -> Tensor:
    """SSIM of ``(N, H, W)`` planes with a range of 1, wherever a symmetric window fits."""
    structure, _, s, d = structure_terms(x + y, x - y, taps, k2)
    return structure * _luminance(s, d, k1)[0] if luminance else structure


def mean_ssim(
    x: Tensor, y: Tensor, *, taps: Sequence[float], k1: float, k2: float, luminance: bool
) -> Tensor:
    """The mean of `ssim_map` for each plane."""
    return ssim_map(x, y, taps=taps, k1=k1, k2=k2, luminance=luminance).mean(2).mean(1)


def ssim_gradient(
    x: Tensor,
    y: Tensor,
    weights: Tensor,
    *,
    taps: Sequence[float],
    k1: float,
    k2: float,
    luminance: bool,
) -> Tensor:
    """The gradient by ``x`` of the sum of ``weights * ssim_map(x, y)``."""
    structure, spread, s, d = structure_terms(x + y, x - y, taps, k2)
    by_spread, means = 2 * weights / spread, s.new_zeros(())
    if luminance:
        factor, level = _luminance(s, d, k1)
        means = 2 * weights * structure / level * (s * (1 - factor) - d * (1 + factor))
        by_spread = by_spread * factor
    by_s, by_d = by_spread * (1 - structure), -by_spread * (1 + structure)
    means, by_s, by_d = (
        blur(pad(slope, (len(taps) - 1,) * 4), taps)
        for slope in (means - s * by_s - d * by_d, by_s, by_d)
    )
    return means + (x + y) * by_s + (x - y) * by_d


def structure_terms(s: Tensor, d: Tensor, taps: Sequence[float], k2: float) -> tuple[Tensor, ...]:
    """The contrast-structure term, its divisor, and the means of ``s`` and ``d``."""
    mean_s, mean_d = blur(s, taps), blur(d, taps)
    spread_d = blur(d * d, taps) - mean_d * mean_d
    spread = blur(s * s, taps) - mean_s * mean_s + spread_d + 2 * k2**2
    return 1 - 2 * spread_d / spread, spread, mean_s, mean_d


def _luminance(s: Tensor, d: Tensor, k1: float) -> tuple[Tensor, Tensor]:
    level = s * s + d * d + 2 * k1**2
    return 1 - 2 * d * d / level, level
