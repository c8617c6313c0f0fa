"""Statistics of DCT coefficients: those of Zhu's thesis (4.3.1), and those of Video BLIINDS."""

import math

import torch
from torch import Tensor

from torchvqa.ops.statistics.histograms import count_above, histogram
from torchvqa.ops.statistics.moments import central_moments
from torchvqa.ops.transforms.dct import block_dct, dct_matrix, sliding_bands
from torchvqa.runtime.constants import constant

# The coefficients of each band, numbered 1 to 16 in raster order (Table 4.1).
SIGNED = ((2, 5, 6), (3, 7, 9, 10, 11), (4, 8, 12, 13, 14, 15, 16))  # B2, B3, B4
UNSIGNED = (tuple(range(2, 17)), (2, 3, 4), (5, 9, 13))  # B1, B5, B6
# Those of Video BLIINDS's low, middle and high band, in a 5×5 block in raster order (Fig. 4).
BAND_MEMBERS = [
    [i for i, band in enumerate(".LLLMLLLMMLLMMHMMHHHMHHHH") if band == letter] for letter in "LMH"
]
_BLUR = 6  # Bins. Without it the gradient would chase the histograms' sampling noise.


def band_statistics(
    planes: Tensor, *, flat: float, smooth: float, sharp: float, bins: int
) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
    """Of the 4×4 DCT at every position of ``(N, H, W)``. The thresholds are of B1.

    Returns:
        The histograms of B2 to B4 over B1, ``(N, 3, bins)``; the `central_moments` of B1; how many
        positions are above ``smooth`` and ``sharp``; the sum of B5 over B1 in each column; and that
        of B6 over B1 in each row.
    """
    *signed, energy, vertical, horizontal = sliding_bands(planes, 4, SIGNED, UNSIGNED)
    # A flat position divides by infinity, which leaves 0.
    inverse, half = torch.threshold(energy, flat, math.inf).reciprocal(), bins // 2
    counts = [histogram(band * inverse, bins, scale=half, zero=half, blur=_BLUR) for band in signed]
    above = [count_above(energy, level, width=level / 4) for level in (smooth, sharp)]
    profiles = (vertical * inverse).sum(1), (horizontal * inverse).sum(2)
    return torch.stack(counts, 1), central_moments(energy), torch.stack(above, 1), *profiles


def coefficient_spreads(first: Tensor, second: Tensor) -> Tensor:
    """Of each 5×5 DCT coefficient over the blocks of a difference, in 8-bit levels: ``(N, 3, 25)``.

    The three are its mean, its mean absolute deviation and its variance.
    """
    coefficients = block_dct(first - second, constant(_in_levels, first).to(first)).flatten(1, 2)
    mean = coefficients.mean(-1).mean(-1)
    deviations = (coefficients - mean[..., None, None]).abs()
    return torch.stack(
        [mean, deviations.mean(-1).mean(-1), deviations.square().mean(-1).mean(-1)], 1
    )


def _in_levels(device: torch.device) -> Tensor:
    return dct_matrix(5).to(device) * 255**0.5
