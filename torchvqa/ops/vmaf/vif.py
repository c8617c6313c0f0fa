"""Visual information fidelity in the pixel domain (Sheikh and Bovik, 2006), and VMAF's motion."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.ops.filters.separable import blur, correlate
from torchvqa.ops.surrogate_gradient import with_gradient
from torchvqa.ops.vmaf.fixed_point import WINDOWS, by_video, in_levels, in_steps, reflected
from torchvqa.runtime.tiling import is_recorded

NOISE = 2.0  # The variance of the eye's own noise.
FLAT_COST = 4 / 255**2  # Of the video's variance, where the reference has less than that.


def information_sums(videos: Tensor, reference: Tensor, *, scale: int, limit: float) -> Tensor:
    """``(K × N, 2)``: the information that a video keeps, and that which the reference has."""
    maps = information(videos, reference, scale=scale, limit=limit)
    return torch.stack([each.sum(-1).sum(-1) for each in maps], -1)


def information_sums_with_neg(
    videos: Tensor, reference: Tensor, *, scale: int, limit: float
) -> Tensor:
    """``(K × N, 2, 2)``: `information_sums` at this limit, and at NEG's limit of 1."""
    sums = [information_sums(videos, reference, scale=scale, limit=each) for each in (limit, 1.0)]
    return torch.stack(sums, 1)


def information(
    videos: Tensor, reference: Tensor, *, scale: int, limit: float
) -> tuple[Tensor, Tensor]:
    """Those two at each pixel. ``limit`` is the most that a gain in contrast counts for."""
    _, _, reference_variance, video_variance, covariance = _moments(
        *_levels(videos, reference), WINDOWS[scale]
    )
    signal = reference_variance.clamp_min(NOISE)
    gain = covariance.clamp_min(0) / signal
    noise = (video_variance - gain * covariance).clamp_min(0) + NOISE
    kept = torch.log2(1 + gain.clamp_max(limit).square() * signal / noise) * (video_variance > 0)
    if is_recorded(videos):  # A flat video is a stationary point, which descent could never leave.
        kept = with_gradient(kept, covariance / signal * (video_variance < 1))
    kept = torch.where(reference_variance >= NOISE, kept, 1 - video_variance * FLAT_COST)
    present = torch.log2(1 + signal / NOISE)
    return kept.flatten(0, 1), present.expand_as(kept).flatten(0, 1)


def information_gradient(videos: Tensor, reference: Tensor, *, scale: int, limit: float) -> Tensor:
    """The gradient of the information that each video keeps."""
    (x, y), taps = _levels(videos, reference), WINDOWS[scale]
    mean_x, mean_y, reference_variance, video_variance, covariance = _moments(x, y, taps)
    signal = reference_variance.clamp_min(NOISE)
    gain = covariance.clamp_min(0) / signal
    rest, counted = video_variance - gain * covariance, gain.clamp_max(limit)
    noise, power = rest.clamp_min(0) + NOISE, counted.square() * signal
    rate = (video_variance > 0) / (noise + power) / math.log(2)
    by_noise = -rate * power / noise * (rest >= 0)
    by_covariance = (
        2 * (rate * counted * (gain <= limit) - by_noise * gain) + (video_variance < 1) / signal
    )
    by_video_variance = torch.where(
        reference_variance >= NOISE, by_noise, -FLAT_COST * (video_variance > 0).to(x.dtype)
    )
    by_covariance = by_covariance * (reference_variance >= NOISE)
    # The reflected filter is its own adjoint, once the samples on an edge are counted twice.
    twice = pad(x.new_ones(x.shape[1] - 2), (1, 1), value=2)[:, None] * pad(
        x.new_ones(x.shape[2] - 2), (1, 1), value=2
    )
    means, squares, products = (
        blur(reflected(slope * twice, len(taps)), taps)
        for slope in (
            -2 * mean_y * by_video_variance - mean_x * by_covariance,
            by_video_variance,
            by_covariance,
        )
    )
    return ((means + 2 * y * squares + x * products) * (255 / twice)).flatten(0, 1)


def decimated(planes: Tensor, *, scale: int) -> Tensor:
    """From the scale before to this one."""
    half, taps = reflected(in_levels(planes), len(WINDOWS[scale])), WINDOWS[scale]
    for dim in (-2, -1):
        half = _rounded_mean(half, taps, dim=dim, step=2).narrow(dim, 0, planes.shape[dim] // 2)
    return half / 255


def motion(before: Tensor, after: Tensor) -> Tensor:
    """The mean absolute difference of blurred ``(N, H, W)`` frames."""
    return blur(reflected((after - before) * 255, 5), WINDOWS[2]).abs().mean(2).mean(1)


def _levels(videos: Tensor, reference: Tensor) -> tuple[Tensor, Tensor]:
    return in_levels(reference), by_video(in_levels(videos), reference)


def _moments(x: Tensor, y: Tensor, taps: Sequence[float]) -> tuple[Tensor, ...]:
    """Both means, both variances and the covariance."""
    x, y = reflected(x, len(taps)), reflected(y, len(taps))
    mean_x, mean_y = (correlate(_rounded_mean(each, taps, dim=-2), taps, dim=-1) for each in (x, y))
    reference_variance, video_variance = (
        blur(x * x, taps) - mean_x * mean_x,
        blur(y * y, taps) - mean_y * mean_y,
    )
    return (
        mean_x,
        mean_y,
        reference_variance,
        video_variance.clamp_min(0),
        blur(x * y, taps) - mean_x * mean_y,
    )


def _rounded_mean(planes: Tensor, taps: Sequence[float], *, dim: int, step: int = 1) -> Tensor:
    """The middle sample plus a sum of differences. A plain float32 sum often rounds wrongly."""
    reach = len(taps) // 2
    by_gap = [(gap >= reach) - sum(taps[: gap + 1]) for gap in range(2 * reach)]
    middle = (
        planes.narrow(dim, reach, planes.shape[dim] - 2 * reach)
        .movedim(dim, 0)[::step]
        .movedim(0, dim)
    )
    return middle + in_steps(correlate(planes.diff(dim=dim), by_gap, dim=dim, step=step), 256)
