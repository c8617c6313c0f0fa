"""Sobel gradients in space and in time, and the similarity of two gradient fields."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchvqa.ops.filters.separable import correlate
from torchvqa.ops.statistics.pooling import safe_power

_SMOOTH, _DERIVE = (0.25, 0.5, 0.25), (-1.0, 0.0, 1.0)


def sobel(planes: Tensor) -> list[Tensor]:
    """Across and down ``(N, H, W)``, at valid positions, over the sum of the positive taps."""
    orders = ((_SMOOTH, _DERIVE), (_DERIVE, _SMOOTH))
    return [correlate(correlate(planes, down, dim=1), across, dim=2) for down, across in orders]


def sobel_in_time(before: Tensor, middle: Tensor, after: Tensor) -> list[Tensor]:
    """The same with 3×3×3 kernels: across, down and through time."""
    change = correlate(correlate(after - before, _SMOOTH, dim=1), _SMOOTH, dim=2)
    return [*sobel(torch.lerp(before, after, 0.5).lerp_(middle, 0.5)), change]


def gradient_similarity(
    first: Sequence[Tensor], second: Sequence[Tensor], *, constant: float, alpha: float, beta: float
) -> tuple[Tensor, Tensor]:
    """Likeness in length to the power α, times likeness in direction to the power β.

    Also returns the greater squared length.
    """
    square_a, square_b, dot = _dot(first, first), _dot(second, second), _dot(first, second)
    product = (square_a * square_b).clamp_min(1e-24).sqrt()
    length = (2 * product).add_(constant) / (square_a + square_b).add_(constant)
    direction = dot.add_(constant) / (product + constant)
    if beta != 1:
        direction = direction**beta if beta == int(beta) else safe_power(direction, beta)
    return length**alpha * direction, torch.maximum(square_a, square_b)


def _dot(first: Sequence[Tensor], second: Sequence[Tensor]) -> Tensor:
    total = first[0] * second[0]
    for a, b in zip(first[1:], second[1:], strict=True):
        total.addcmul_(a, b)
    return total
