"""Estimating the spectrum of noise from the quietest of many measured blocks."""

import math
from statistics import NormalDist

import torch
from torch import Tensor

from torchvqa.ops.statistics.pooling import masked_quantile
from torchvqa.runtime.precision import matmul

_START = 0.05  # The quantile that the search starts from.
_ROUNDS = 4
_TINY = 1e-7  # Far below the power of 8-bit rounding, which is 1.3e-3.
_START_DEVIATIONS = NormalDist().inv_cdf(_START)
_CUT_BIAS = NormalDist().pdf(1) / NormalDist().cdf(1)


def noise_floor(
    periodograms: Tensor, usable: Tensor, radii: Tensor, *, spread: float
) -> tuple[Tensor, Tensor]:
    """Average the lowest cluster of periodograms, each of which is noise plus some picture.

    Those of pure noise scatter around its level by ``spread``; the others lie above. Averaging the
    lowest few would fall short. Instead each round averages all that lie less than one spread
    above the current level, and undoes the known bias of cutting a normal distribution there.

    Args:
        periodograms: ``(..., bins, N)``.
        usable: ``(..., N)``, which of them count.
        radii: ``(bins,)``, each bin's radial frequency.
        spread: The relative standard deviation of a pure-noise periodogram's mean over bins.

    Returns:
        The spectrum ``(..., bins)``, and the share of the usable periodograms in the cluster.
    """
    smoothing = torch.softmax(-2 * (radii[:, None] - radii).square(), dim=0)
    bias = 1 - spread * _CUT_BIAS
    energy = periodograms.mean(-2)
    level = masked_quantile(energy, _START, usable) / (1 + _START_DEVIATIONS * spread)
    relative = energy / (level[..., None] + _TINY)
    for _ in range(_ROUNDS):
        # A soft cut keeps the estimate continuous in the picture.
        weights = torch.sigmoid((1 + spread - relative) * (5 / spread)) * usable
        members = weights.sum(-1, keepdim=True)
        spectrum = (periodograms * weights[..., None, :]).sum(-1) / (members * bias + 1e-6)
        # Dividing by the radial profile lets all bins count, however coloured the noise is.
        profile = matmul(spectrum, smoothing) + _TINY
        relative = (periodograms / profile[..., None]).mean(-2)
    return spectrum, members[..., 0] / usable.sum(-1).clamp_min(1)


def white_spread(bins: int) -> float:
    """The ``spread`` of an unwindowed periodogram, with a tenth to spare for leakage."""
    return 1.1 / math.sqrt(bins)
