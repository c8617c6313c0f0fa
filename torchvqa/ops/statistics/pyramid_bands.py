"""The statistics of a Laplacian pyramid that Zhu's thesis uses (4.3.2)."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from torchvqa.ops.statistics.histograms import count_above, histogram
from torchvqa.ops.statistics.moments import central_moments
from torchvqa.ops.statistics.ssim import K1, K2
from torchvqa.ops.transforms.pyramid import outer_bands


def pyramid_statistics(
    ssim_map: Callable[..., Tensor],
    planes: Tensor,
    *,
    scale: float,
    window: int,
    above: float,
    compare: bool,
) -> tuple[Tensor, Tensor, Tensor]:
    """Of the bands L0 and L3 of ``(N, H, W)``.

    Returns:
        Their histograms, of ``scale`` bins from 0 to 1, as ``(N, 2, bins)``; their
        `central_moments`; and two figures that are 0 unless ``compare`` is set. Those are the two
        bands' mean SSIM, and the share of the picture whose SSIM with L4 is ``above`` a threshold.
    """
    fine, coarse, *low = outer_bands(planes, low_pass=compare)
    zero, alike = round(scale), planes.new_zeros(len(planes), 2)
    counts = [histogram(band, 2 * zero + 1, scale=scale, zero=zero) for band in (fine, coarse)]
    if compare:
        similarity = partial(ssim_map, taps=[1 / window] * window, k1=K1, k2=K2, luminance=True)
        flatness = similarity(planes, low[0])
        share = count_above(flatness, above, width=0.02) / flatness[0].numel()
        alike = torch.stack([similarity(fine, coarse).mean(2).mean(1), share], 1)
    moments = torch.stack([central_moments(fine), central_moments(coarse)], 1)
    return torch.stack(counts, 1), moments, alike
