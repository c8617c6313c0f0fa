"""Means and quantiles that keep their gradients finite and their shapes fixed."""

import math

import torch
from torch import Tensor

from torchvqa.runtime.tiling import is_recorded


def minkowski_mean(values: Tensor, *, power: float = 4.0, dim: int = -1) -> Tensor:
    """Pool so that large values weigh more: ``mean(|v|^p)^(1/p)``.

    Example:
        >>> minkowski_mean(torch.tensor([3.0, 0.0, 0.0, 4.0]), power=2)
        tensor(2.5000)
    """
    # A norm has no second derivative where all values are zero, so ones stand in for them.
    is_zero = (values == 0).all(dim, keepdim=True)
    norm = torch.linalg.vector_norm(values.masked_fill(is_zero, 1), power, dim).reshape_as(is_zero)
    return norm.masked_fill(is_zero, 0).squeeze(dim) / values.shape[dim] ** (1 / power)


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


def row_quantiles(values: Tensor, keep: Tensor, *, q: float) -> Tensor:
    """`masked_quantile` of ``(N, rows, columns)``, where ``keep`` is ``(N, 1, columns)``."""
    return masked_quantile(values, q, keep)


def safe_power(values: Tensor, exponent: float | Tensor, *, floor: float = 1e-12) -> Tensor:
    """``max(v, 0) ** exponent``, whose gradient stays finite at and below zero."""
    return values.clamp_min(floor).pow(exponent).masked_fill(values <= 0, 0)


def top_mean(values: Tensor, *, share: float = 0.1) -> Tensor:
    """The mean of the largest ``share`` along the last axis, with their number rounded up."""
    count = max(1, math.ceil(round(share * values.shape[-1], 9)))
    return values.topk(count).values.mean(-1)


def sum_by_index(values: Tensor, index: Tensor, size: int) -> Tensor:
    """Add ``(..., N)`` values into ``(..., size)`` sums, with the same result on every run.

    A GPU adds in any order, so there the values are first made whole numbers of 61 bits in all.
    """
    shape, index = (*values.shape[:-1], size), index.expand_as(values)
    if not values.is_cuda or is_recorded(values):
        return values.new_zeros(shape).scatter_add(-1, index, values)
    return _sum_in_fixed_point(values, index, shape)


def _sum_in_fixed_point(values: Tensor, index: Tensor, shape: tuple[int, ...]) -> Tensor:
    # A power of two loses no digits. It is NaN if a value is, and so are the sums then.
    total = values.abs().sum(-1, keepdim=True).clamp_min(2**-60)
    unit = (total.log2().ceil() - 61).exp2()
    return index.new_zeros(shape).scatter_add_(-1, index, (values / unit).long()) * unit
