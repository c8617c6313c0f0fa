"""Separable filters, such as the Gaussian blur, and halving a picture's size."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.runtime.constants import constant
from torchvqa.runtime.precision import conv2d
from torchvqa.runtime.tiling import is_recorded, is_tiled


def gaussian_taps(size: int, sigma: float) -> list[float]:
    """A sampled Gaussian that sums to 1."""
    taps = [math.exp(-0.5 * ((i - (size - 1) / 2) / sigma) ** 2) for i in range(size)]
    return [tap / sum(taps) for tap in taps]


def correlate(planes: Tensor, taps: Sequence[float], *, dim: int, step: int = 1) -> Tensor:
    """Filter along one axis at every ``step``-th valid position.

    The CPU sums shifted slices. Other devices use a convolution, which reads the planes only once.

    Example:
        >>> correlate(torch.tensor([1.0, 2.0, 4.0]), [0.5, 0.5], dim=0)
        tensor([1.5000, 3.0000])
    """
    if not (is_tiled(planes) or torch.compiler.is_compiling()):
        return _convolved(planes, taps, dim % planes.ndim, step)
    if is_recorded(planes) and not torch.compiler.is_compiling():
        return _Correlation.apply(planes, tuple(taps), dim, step)
    first, *others = _shifted(planes, len(taps), dim, step)
    total = first * taps[0]
    for piece, tap in zip(others, taps[1:], strict=True):
        if tap:
            total.add_(piece, alpha=tap)
    return total


def blur(planes: Tensor, taps: Sequence[float]) -> Tensor:
    """The same taps down and across ``(..., H, W)``, at valid positions only."""
    return correlate(correlate(planes, taps, dim=-2), taps, dim=-1)


def taps_on_device(taps: Sequence[float], like: Tensor) -> Tensor:
    return constant(_as_tensor, like, tuple(taps), like.dtype, most=64)


def _as_tensor(taps: tuple[float, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    return torch.tensor(taps, dtype=dtype, device=device)


def _convolved(planes: Tensor, taps: Sequence[float], axis: int, step: int) -> Tensor:
    shape, weight = planes.shape, taps_on_device(taps, planes)
    if axis == len(shape) - 1:
        rows = planes.reshape(-1, 1, shape[-2] if axis else 1, shape[-1])
        found = conv2d(rows, weight.view(1, 1, 1, -1), stride=(1, step))
    else:
        columns = planes.reshape(-1, 1, shape[axis], shape[axis + 1 :].numel())
        found = conv2d(columns, weight.view(1, 1, -1, 1), stride=(step, 1))
    return found.reshape(*shape[:axis], -1, *shape[axis + 1 :])


def _shifted(planes: Tensor, count: int, dim: int, step: int) -> Iterator[Tensor]:
    length, before = planes.shape[dim] - count + 1, (slice(None),) * (dim % planes.ndim)
    return (planes[(*before, slice(i, i + length, step))] for i in range(count))


class _Correlation(torch.autograd.Function):
    """Autograd's own way back would fill a whole plane with zeros for each tap."""

    generate_vmap_rule = True

    @staticmethod
    def forward(planes: Tensor, taps: tuple[float, ...], dim: int, step: int) -> Tensor:
        return correlate(planes.detach(), taps, dim=dim, step=step)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.shape, (_, ctx.taps, ctx.dim, ctx.step) = inputs[0].shape, inputs

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None, None]:
        total = gradient.new_zeros(ctx.shape)
        for piece, tap in zip(
            _shifted(total, len(ctx.taps), ctx.dim, ctx.step), ctx.taps, strict=True
        ):
            if tap:
                piece.add_(gradient, alpha=tap)
        return total, None, None, None

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, *_: None) -> Tensor:
        return correlate(tangent, ctx.taps, dim=ctx.dim, step=ctx.step)


def halve(planes: Tensor, *, fill: Literal["replicate", "constant"] = "replicate") -> Tensor:
    """Average 2×2 blocks of ``(N, H, W)``.

    An odd side first gains a top row or a left column: a copy of its own, or zeros.

    Example:
        >>> halve(torch.tensor([[[1.0, 2.0, 4.0]]]))
        tensor([[[1., 3.]]])
    """
    height, width = planes.shape[-2:]
    if height % 2 or width % 2:
        planes = pad(planes, (width % 2, 0, height % 2, 0), mode=fill)
    upper, lower = planes.unflatten(-2, (-1, 2)).unbind(-2)
    left, right = (upper + lower).unflatten(-1, (-1, 2)).unbind(-1)
    return (left + right).mul_(0.25)


def halve_with_zeros(planes: Tensor) -> Tensor:
    """`halve` as MS-SSIM does it, following pytorch-msssim."""
    return halve(planes, fill="constant")
