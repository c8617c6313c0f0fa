"""SpEED (Bampis, Gupta, Soundararajan and Bovik, 2017), which VMAF v1 applies to chroma.

It compares the local entropies of two thumbnails' details, under a Gaussian scale mixture of 5×5
patches. Nothing here waits for a device: determinants stand in for eigenvalues.
"""

import math

import torch
from torch import Tensor

from torchvqa.ops.filters.separable import gaussian_taps
from torchvqa.runtime.constants import constant
from torchvqa.runtime.precision import matmul

_PATCH, _SHRINK = 5, 16
_SIZE = _PATCH**2
_SINGULAR = 1e-6  # A covariance with a lesser eigenvalue gives no measurement.
_GRID = 16  # The side of a thumbnail that shows only the broad colours.


def thumbnails(
    planes: Tensor, size: tuple[int, int], shared: tuple[int, int], prescale: float
) -> tuple[Tensor, Tensor]:
    """From ``(..., H, W)`` chroma to its coarse details and its broad colours, in 8-bit levels.

    Args:
        size: The height and the width that count, after ``shared`` pixels are averaged into one.
        prescale: What the plane is scaled by first, for a viewer who sits further away.
    """
    down, across = (
        constant(_shrinking, planes, length, used, step, prescale, planes.dtype)
        for length, used, step in zip(planes.shape[-2:], size, shared, strict=True)
    )
    stack = (planes.flatten(0, -3) - 128 / 255).mul_(255)
    small = matmul(
        matmul(down.expand(len(stack), -1, -1), stack), across.T.expand(len(stack), -1, -1)
    )
    small = small.unflatten(0, planes.shape[:-2])
    rows, columns = ((len(each) - _GRID) // 2 for each in (down, across))
    details = small[..., :rows, :columns] - small[..., rows : 2 * rows, columns : 2 * columns]
    return details, small[..., 2 * rows :, 2 * columns :]


def entropic_difference(
    video: Tensor, reference: Tensor, *, noise: float, floor: float
) -> tuple[Tensor, Tensor]:
    """Of the `thumbnails`' details, ``(...)``; and whether it could be measured. If not, it is 0.

    Args:
        noise: The variance of the viewer's own noise.
        floor: A block counts if its variance is this share of the noise, on either side.
    """
    rows, columns = (side - _PATCH + 1 for side in video.shape[-2:])
    if min(rows, columns) < 1 or rows * columns <= _SIZE:
        nothing = video.new_zeros(video.shape[:-2])
        return nothing, nothing > 0
    (ours, scale, is_sound), (theirs, own, was_sound) = (
        _entropies(each, noise) for each in (video, reference)
    )
    least = _SIZE * math.log2(2 * math.pi * math.e * (1 + floor) * noise)
    gaps = theirs * (1 + own).log2() - ours * (1 + 0.75 * own + 0.25 * scale).log2()
    gaps = gaps.abs().masked_fill((ours < least) & (theirs < least), 0)
    return gaps.mean(-1) * (is_sound & was_sound), is_sound & was_sound


def _entropies(details: Tensor, noise: float) -> tuple[Tensor, Tensor, Tensor]:
    """Each block's entropy and its variance's multiplier, and whether the covariance is sound."""
    windows = details.unfold(-2, _PATCH, 1).unfold(-2, _PATCH, 1).flatten(-2)
    patches, blocks = windows.flatten(-3, -2), windows[..., ::_PATCH, ::_PATCH, :].flatten(-3, -2)
    patches = patches - patches.mean(-2, keepdim=True)
    covariance = matmul(patches.mT, patches) / patches.shape[-2]
    unit = torch.eye(_SIZE, dtype=details.dtype, device=details.device)
    is_sound = torch.linalg.cholesky_ex(covariance.detach() - _SINGULAR * unit).info == 0
    covariance = torch.where(is_sound[..., None, None], covariance, unit)
    root = torch.linalg.cholesky_ex(covariance).L
    scales = torch.linalg.solve_triangular(root, blocks.mT, upper=False).square().mean(-2)
    mixed = scales[..., None, None] * covariance[..., None, :, :] + noise * unit
    halves = torch.linalg.cholesky_ex(mixed).L.diagonal(dim1=-2, dim2=-1).log2().sum(-1)
    return 2 * halves + _SIZE * math.log2(2 * math.pi * math.e), scales, is_sound


def _shrinking(
    length: int, used: int, step: int, prescale: float, dtype: torch.dtype, device: torch.device
) -> Tensor:
    """Rows of weights along one axis: for a thumbnail, for its blurred copy, and for the grid."""
    places = torch.arange(length, device=device) // step
    scaled = int(used * prescale + 0.5)
    # Bilinear scaling, with pixels' centres at halves.
    centres = (torch.arange(scaled, dtype=dtype, device=device) + 0.5) * (used / scaled) - 0.5
    scaling = (1 - (centres.clamp(0, used - 1)[:, None] - places).abs()).clamp_min(0) / step
    count = scaled // _SHRINK
    small = _blurred(scaling, gaussian_taps(9, 3.6), _SHRINK, count)
    kept = count // _PATCH * _PATCH
    blurred = _blurred(small, gaussian_taps(3, 0.6), 1, kept)
    cells = torch.arange(length, device=device) * _GRID // length
    grid = (cells == torch.arange(_GRID, device=device)[:, None]).to(dtype)
    return torch.cat([small[:kept], blurred, grid / grid.sum(1, keepdim=True).clamp_min(1)])


def _blurred(rows: Tensor, taps: list[float], step: int, count: int) -> Tensor:
    """Every ``step``-th row, mirrored about the first and the last."""
    last, found = len(rows) - 1, rows.new_zeros(count, rows.shape[1])
    for offset, tap in enumerate(taps if count else (), -(len(taps) // 2)):
        places = (torch.arange(count, device=rows.device) * step + offset).abs()
        found = found + tap * rows[last - (last - places).abs()]
    return found
