"""Means and quantiles that keep their gradients finite and their shapes fixed."""

import math

import torch
from torch import Tensor


def minkowski_mean(values: Tensor, *, power: float = 4.0, dim: int = -1) -> Tensor:
    """Pool so that large values weigh more: ``mean(|v|^p)^(1/p)``.

    Example:
        >>> minkowski_mean(torch.tensor([3.0, 0.0, 0.0, 4.0]), power=2)
        tensor(2.5000)
    """
    # The norm's gradient is finite at zero, where that of a fractional power is not.
    return torch.linalg.vector_norm(values, power, dim) / values.shape[dim] ** (1 / power)


def weighted_mean(values: Tensor, weights: Tensor, *, dim: int = -1) -> Tensor:
    """The mean under weights or a mask; 0 where the weights are all zero."""
    weights = weights.to(values.dtype)
    return (values * weights).sum(dim) / weights.sum(dim).clamp_min(1e-12)


def masked_quantile(values: Tensor, q: float, keep: Tensor) -> Tensor:
    """The linearly interpolated quantile, along the last axis, of the values where ``keep`` holds.

    ``keep`` broadcasts against ``values``. Where it keeps nothing, the result is 0.

    Example:
        >>> masked_quantile(torch.tensor([4.0, 9.0, 2.0]), 0.5, torch.tensor([True, False, True]))
        tensor(3.)
    """
    # Only the nearer tail is sorted.
    upper, size = q > 0.5, values.shape[-1]
    share = 1 - q if upper else q
    candidates = values.masked_fill(~keep, -math.inf if upper else math.inf)
    tail = candidates.topk(min(size, int(share * size) + 2), largest=upper).values
    count = keep.sum(-1, keepdim=True).expand(*values.shape[:-1], 1)
    last = (count - 1).clamp_min(0)
    position = last.to(values.dtype) * share
    below = position.long()
    ranks = torch.cat([below, torch.minimum(below + 1, last)], dim=-1)
    near, far = tail.gather(-1, ranks).masked_fill(count == 0, 0).split(1, dim=-1)
    return torch.lerp(near, far, position - below).squeeze(-1)


def safe_power(values: Tensor, exponent: float | Tensor, *, floor: float = 1e-12) -> Tensor:
    """``max(v, 0) ** exponent``, whose gradient stays finite at and below zero."""
    return values.clamp_min(floor).pow(exponent).masked_fill(values <= 0, 0)


def top_mean(values: Tensor, *, share: float = 0.1) -> Tensor:
    """The mean of the largest ``share`` along the last axis, with their number rounded up."""
    count = max(1, math.ceil(round(share * values.shape[-1], 9)))
    return values.topk(count).values.mean(-1)
