"""SpEED (Bampis, Gupta, Soundararajan and Bovik, 2017), which VMAF v1 applies to chroma.

It compares the local entropies of two thumbnails' details, under a Gaussian scale mixture of 5×5
patches. Nothing here waits for a device: determinants stand in for eigenvalues.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torchvqa.ops.filters.separable import gaussian_taps
from torchvqa.runtime.precision import matmul

_PATCH, _SHRINK = 5, 16
_SIZE = _PATCH**2
_SINGULAR = 1e-6  # A covariance with a lesser eigenvalue gives no measurement.
_GRID = 16  # The side of a thumbnail that shows only the broad colours.


class Shrinking(NamedTuple):
    """Along one axis, rows of weights.

    Attributes:
        thumbnail: From a plane to its thumbnail.
        parts: From that to the part of it that counts, to a blurred copy, and to a coarse grid.
        kept: The length of the first two of those.
    """

    thumbnail: Tensor
    parts: Tensor
    kept: int


def weighted_rows(planes: Tensor, weights: Tensor) -> Tensor:
    """``(N, R, W)`` from ``(N, H, W)`` and ``(R, H)``. Most weights are 0."""
    return matmul(weights.expand(len(planes), -1, -1), planes)


def details_and_colors(rows: Tensor, down: Shrinking, across: Shrinking) -> tuple[Tensor, Tensor]:
    """From chroma's `weighted_rows` to its coarse details and broad colours, in 8-bit levels."""
    small = (rows - 128 / 255) * 255
    for weights in (across.thumbnail, down.parts, across.parts):
        small = matmul(small, weights.T.expand(len(small), -1, -1)).mT
    small, height, width = small.mT, down.kept, across.kept
    details = small[:, :height, :width] - small[:, height : 2 * height, width : 2 * width]
    return details, small[:, 2 * height :, 2 * width :]


def entropic_difference(
    video: Tensor, reference: Tensor, *, noise: float, floor: float
) -> tuple[Tensor, Tensor]:
    """Of two thumbnails' details, ``(...)``; and whether it could be measured. If not, it is 0.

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


def shrinking(
    length: int, used: int, step: int, prescale: float, dtype: torch.dtype, device: torch.device
) -> Shrinking:
    """For an axis of which ``used`` samples count, after ``step`` pixels are averaged into one.

    Args:
        prescale: What the plane is scaled by first, for a viewer who sits further away.
    """
    places = torch.arange(length, device=device) // step
    scaled = int(used * prescale + 0.5)
    # Bilinear scaling, with pixels' centres at halves.
    centres = (torch.arange(scaled, dtype=dtype, device=device) + 0.5) * (used / scaled) - 0.5
    scaling = (1 - (centres.clamp(0, used - 1)[:, None] - places).abs()).clamp_min(0) / step
    count, kept = max(scaled // _SHRINK, 1), scaled // _SHRINK // _PATCH * _PATCH
    unit, cells = torch.eye(count, dtype=dtype, device=device), min(count, _GRID)
    grid = torch.arange(count, device=device) * cells // count
    grid = (grid == torch.arange(cells, device=device)[:, None]).to(dtype)
    parts = unit[:kept], _blurred(unit, gaussian_taps(3, 0.6), 1, kept), grid / grid.sum(1)[:, None]
    return Shrinking(
        _blurred(scaling, gaussian_taps(9, 3.6), _SHRINK, count), torch.cat(parts), kept
    )


def _blurred(rows: Tensor, taps: list[float], step: int, count: int) -> Tensor:
    """Every ``step``-th row, mirrored about the first and the last."""
    last, found = len(rows) - 1, rows.new_zeros(count, rows.shape[1])
    for offset, tap in enumerate(taps if count else (), -(len(taps) // 2)):
        places = (torch.arange(count, device=rows.device) * step + offset).abs()
        found = found + tap * rows[(last - (last - places).abs()).clamp_min(0)]
    return found
