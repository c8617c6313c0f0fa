"""Histograms and thresholds whose values are exact, and whose gradients are smooth stand-ins."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.ops.filters.separable import correlate, gaussian_taps
from torchvqa.ops.surrogate_gradient import with_gradient
from torchvqa.runtime.tiling import is_recorded


def histogram(
    values: Tensor, bins: int, *, scale: float = 1, zero: int = 0, blur: int = 0
) -> Tensor:
    """Count ``(N, ...)`` values into ``(N, bins)``, each in the bin nearest ``zero + scale * v``.

    Values past either end count in the end bins. The gradient is that of sharing each value
    between the two nearest bins, or with ``blur``, among that many more on each side.

    Example:
        >>> histogram(torch.tensor([[-0.2, 0.4, 1.6, 7.0]]), 3)
        tensor([[2., 0., 2.]])
    """
    nearest = (values.detach().flatten(1) * scale).round_().add_(zero)
    index = nearest.nan_to_num_().clamp_(0, bins - 1).long()
    ones = index.new_ones(()).expand_as(index)
    counts = index.new_zeros(len(index), bins).scatter_add_(1, index, ones)
    counts = counts.to(values.dtype)
    if not is_recorded(values):
        return counts
    inside = (values.flatten(1) * scale + zero).clamp(0, bins - 1)
    below = inside.detach().nan_to_num().long().clamp_max(bins - 2)
    share = inside - inside.detach()  # Zero, but with the gradient of the upper bin's share.
    shares = torch.zeros_like(counts).scatter_add(1, below, -share).scatter_add(1, below + 1, share)
    if blur:
        taps = gaussian_taps(2 * blur + 1, blur / 2.5)
        shares = correlate(pad(shares, (blur, blur), mode="replicate"), taps, dim=1)
    return counts + shares


def step_above(values: Tensor, threshold: float, *, width: float) -> Tensor:
    """1 above a threshold and 0 elsewhere. The gradient is that of a sigmoid of this width."""
    steps = (values > threshold).to(values.dtype)
    if not is_recorded(values):
        return steps
    return with_gradient(steps, torch.sigmoid((values - threshold) / width))


def count_above(values: Tensor, threshold: float, *, width: float) -> Tensor:
    """The sum of `step_above` over each ``(N, H, W)`` plane."""
    return step_above(values, threshold, width=width).sum((1, 2))


def entropy(counts: Tensor) -> Tensor:
    """Of histograms along the last axis, in bits."""
    return _entropy(_probabilities(counts))


def jensen_shannon(first: Tensor, second: Tensor) -> Tensor:
    """The divergence of two histograms along the last axis, in bits: from 0 to 1."""
    p, q = _probabilities(first), _probabilities(second)
    return (_entropy((p + q) / 2) - (_entropy(p) + _entropy(q)) / 2).clamp_min(0)


def _probabilities(counts: Tensor) -> Tensor:
    return counts / counts.sum(-1, keepdim=True).clamp_min(1)


def _entropy(p: Tensor) -> Tensor:
    return -(p * p.clamp_min(1e-12).log()).sum(-1) / math.log(2)
