"""The power and kurtosis of pictures, and fitting the shape of a generalised Gaussian."""

import math

import torch
from torch import Tensor, nn

SHAPE_RANGE = (0.03, 10.0)


def central_moments(planes: Tensor) -> Tensor:
    """``(N, H, W) -> (N, 3)``: the mean, and the second and fourth moments about it."""
    mean = planes.mean(2).mean(1)
    squares = (planes - mean[:, None, None]).square()
    return torch.stack([mean, squares.mean(2).mean(1), squares.square().mean(2).mean(1)], dim=1)


def power_and_kurtosis(moments: Tensor, *, unit: float = 1.0) -> tuple[Tensor, Tensor]:
    """From `central_moments`, the mean square and the kurtosis of the values times ``unit``.

    A constant plane has a kurtosis of 1, the least that there is.
    """
    mean, variance, fourth = moments.unbind(-1)
    kurtosis = (fourth * unit**4 + 1e-14) / ((variance * unit**2).square() + 1e-14)
    return (variance + mean.square()) * unit**2, kurtosis


class GaussianShape(nn.Module):
    """The shape γ of the generalised Gaussian with a given ``variance / mean(|x - mean|)²``.

    That ratio is ``Γ(1/γ) Γ(3/γ) / Γ(2/γ)²``. It is inverted by interpolating a log-log table,
    which is differentiable, and accurate to 1e-4 within `SHAPE_RANGE`.

    Example:
        >>> GaussianShape()(torch.tensor([2.0, math.pi / 2])).round(decimals=3)
        tensor([1., 2.])
    """

    table: Tensor

    def __init__(self, points: int = 512) -> None:
        super().__init__()
        self._first = math.log(SHAPE_RANGE[1])
        self._step = math.log(SHAPE_RANGE[0] / SHAPE_RANGE[1]) / (points - 1)
        inverses = [math.exp(-self._first - self._step * i) for i in range(points)]
        ratios = [math.lgamma(k) + math.lgamma(3 * k) - 2 * math.lgamma(2 * k) for k in inverses]
        self._limits = (ratios[0], ratios[-1])
        self.register_buffer("table", torch.tensor(ratios, dtype=torch.float32), persistent=False)

    def forward(self, ratio: Tensor) -> Tensor:
        table = self.table.to(ratio)
        target = ratio.clamp_min(1).log().clamp(*self._limits).contiguous()
        below = (torch.bucketize(target.detach(), table) - 1).clamp(0, len(table) - 2)
        low, high = table[below], table[below + 1]
        return torch.exp(self._first + self._step * (below + (target - low) / (high - low)))
