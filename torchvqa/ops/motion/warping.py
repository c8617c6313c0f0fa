"""Optical flow at every pixel, moving frames along it, and which pixels it cannot explain.

A flow is ``(N, 2, H, W)``, in pixels, across and then down: for each pixel of one frame, the way to
its place in another. That is the convention of RAFT.
"""

import torch
from torch import Tensor
from torch.nn.functional import grid_sample, interpolate, pad

from torchvqa.ops.filters.separable import blur, gaussian_taps, halve
from torchvqa.runtime.tiling import is_recorded

_COARSEST, _FINEST = 12, 360  # The shorter sides between which the flow is sought.
_WINDOW = tuple(gaussian_taps(9, 2.5))
_FLAT = (0.1 / 255) ** 2  # Where the squared slope is less, a coarser level decides.


def warped(frames: Tensor, flow: Tensor) -> Tensor:
    """``(N, C, H, W)`` where the flow points, by bilinear sampling. Past an edge, it repeats."""
    height, width = frames.shape[-2:]
    x, y = _places(flow.nan_to_num())
    if not is_recorded(frames):
        grid = torch.stack([x * (2 / (width - 1)) - 1, y * (2 / (height - 1)) - 1], -1)
        return grid_sample(frames, grid, "bilinear", "border", True)
    # The same by gathering, since not every device has the gradient of `grid_sample`.
    x, y = x.clamp(0, width - 1).flatten(1)[:, None], y.clamp(0, height - 1).flatten(1)[:, None]
    left, top = x.floor().clamp_max(width - 2), y.floor().clamp_max(height - 2)
    corners = (top.long() * width + left.long()).expand(-1, frames.shape[1], -1)
    a, b, c, d = (frames.flatten(2).gather(2, corners + k) for k in (0, 1, width, width + 1))
    return torch.lerp(torch.lerp(a, b, x - left), torch.lerp(c, d, x - left), y - top).view_as(
        frames
    )


def pixel_flow(first: Tensor, second: Tensor) -> Tensor:
    """Between ``(N, H, W)`` planes, by Lucas and Kanade's method, coarse to fine.

    Local means are taken off, so that a change of light is not taken for motion.
    """
    levels = [torch.stack([first, second], 1)]
    while min(levels[-1].shape[-2:]) >= 2 * _COARSEST:
        levels.append(halve(levels[-1]))
    flow = torch.zeros_like(levels[-1])
    for index, level in enumerate(reversed(levels)):
        if index:
            flow = 2 * interpolate(flow, level.shape[-2:], mode="bilinear")
        if min(level.shape[-2:]) <= _FINEST:
            flow = _refined(flow, *(level - _windowed(level)).split(1, 1))
    return flow


def visible_shares(flow: Tensor, back: Tensor | None, change: Tensor) -> Tensor:
    """``(N, 1, H, W)``: 1 for a pixel that the other frame shows too, and 0 for an occluded one.

    A pixel is occluded if the flow leaves the frame, or if the flow ``back`` does not undo it
    (Sundaram, Brox and Keutzer, 2010). It also counts less as its ``change`` along the flow grows
    (Lai and others, 2018).
    """
    (x, y), (height, width) = _places(flow), flow.shape[-2:]
    is_seen = (x > -0.5) & (x < width - 0.5) & (y > -0.5) & (y < height - 0.5)
    if back is not None:
        back = warped(back, flow)
        slack = 0.01 * (flow.square() + back.square()).sum(1) + 0.5
        is_seen = is_seen & ((flow + back).square().sum(1) < slack)
    return is_seen[:, None] * (-150 * change.square().mean(1, keepdim=True)).exp()


def _places(flow: Tensor) -> tuple[Tensor, Tensor]:
    rows, columns = (torch.arange(n, dtype=flow.dtype, device=flow.device) for n in flow.shape[-2:])
    return flow[:, 0] + columns, flow[:, 1] + rows[:, None]


def _windowed(planes: Tensor) -> Tensor:
    return blur(pad(planes, (len(_WINDOW) // 2,) * 4, mode="replicate"), _WINDOW)


def _refined(flow: Tensor, first: Tensor, second: Tensor) -> Tensor:
    around = pad(first, (1, 1, 1, 1), mode="replicate")
    across = (around[..., 1:-1, 2:] - around[..., 1:-1, :-2]) / 2
    down = (around[..., 2:, 1:-1] - around[..., :-2, 1:-1]) / 2
    slopes = torch.cat([across, down], 1)
    xx, xy, yy = _windowed(torch.cat([across * slopes, down * down], 1)).unbind(1)
    xx, yy, prior = xx + _FLAT, yy + _FLAT, _FLAT * _windowed(flow)
    inverse = torch.stack([yy, -xy, xx], 1) / (xx * yy - xy * xy)[:, None]
    for _ in range(3):
        # Solving for the whole flow, and not for a step, smooths it over the window.
        gap = first - warped(second, flow) + (slopes * flow).sum(1, keepdim=True)
        p, q = (_windowed(slopes * gap) + prior).split(1, 1)
        flow = flow + (inverse[:, :2] * p + inverse[:, 1:] * q - flow).clamp(-1.5, 1.5)
    return flow
