"""Visual information fidelity in the pixel domain (Sheikh and Bovik, 2006), and VMAF's motion."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchvqa.ops.filters.separable import blur, correlate
from torchvqa.ops.surrogate_gradient import with_gradient
from torchvqa.ops.vmaf.fixed_point import WINDOWS, by_video, in_levels, in_steps, reflected
from torchvqa.runtime.tiling import is_recorded

NOISE = 2.0  # The variance of the eye's own noise.


def vif_sums(videos: Tensor, reference: Tensor, *, limit: float) -> Tensor:
    """``(K × N, 4, 2)``: at each scale, the information that is kept, and that of the reference."""
    pair, sums = [in_levels(videos), in_levels(reference)], []
    for scale, taps in enumerate(WINDOWS):
        pair = [_decimated(planes, taps) for planes in pair] if scale else pair
        sums.append(
            torch.stack(
                [each.sum(-1).sum(-1) for each in information(pair[0], pair[1], taps, limit)], -1
            )
        )
    return torch.stack(sums, 1)


def information(
    videos: Tensor, reference: Tensor, taps: Sequence[float], limit: float
) -> tuple[Tensor, Tensor]:
    """Those two at each pixel. ``limit`` is the most that a gain in contrast counts for."""
    x, y = (reflected(planes, len(taps)) for planes in (reference, videos))
    y = by_video(y, x)
    mean_x, mean_y = _mean(x, taps), _mean(y, taps)
    own = blur(x * x, taps) - mean_x * mean_x
    theirs = (blur(y * y, taps) - mean_y * mean_y).clamp_min(0)
    shared = blur(x * y, taps) - mean_x * mean_y
    is_textured, signal = own >= NOISE, own.clamp_min(NOISE)
    gain = shared.clamp_min(0) / signal
    noise = (theirs - gain * shared).clamp_min(0) + NOISE
    kept = torch.log2(1 + gain.clamp_max(limit).square() * signal / noise) * (theirs > 0)
    if is_recorded(videos):  # A flat video is a stationary point, which descent could never leave.
        kept = with_gradient(kept, shared / signal * (theirs < 1))
    kept = torch.where(is_textured, kept, 1 - theirs * (4 / 255**2))
    present = torch.log2(1 + signal / NOISE)
    return kept.flatten(0, 1), present.expand_as(kept).flatten(0, 1)


def motion(before: Tensor, after: Tensor) -> Tensor:
    """The mean absolute difference of blurred ``(N, H, W)`` frames."""
    return blur(reflected((after - before) * 255, 5), WINDOWS[2]).abs().mean(2).mean(1)


def _mean(planes: Tensor, taps: Sequence[float]) -> Tensor:
    return correlate(_rounded_mean(planes, taps, dim=-2), taps, dim=-1)


def _decimated(planes: Tensor, taps: Sequence[float]) -> Tensor:
    half = reflected(planes, len(taps))
    for dim in (-2, -1):
        half = _rounded_mean(half, taps, dim=dim, step=2).narrow(dim, 0, planes.shape[dim] // 2)
    return half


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
