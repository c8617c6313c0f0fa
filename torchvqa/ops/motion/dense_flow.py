"""Dense optical flow between small square frames, by Lucas and Kanade's method, coarse to fine.

Frames are ``(N, SIDE, SIDE)``, whatever shape the picture had, and the flow has `CELLS` a side.
Scaling and the sums over windows are products with constant matrices, which are the fastest way on
frames this small.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import grid_sample, pad

from torchvqa.ops.framing import Span
from torchvqa.ops.surrogate_gradient import with_gradient
from torchvqa.runtime.constants import constant
from torchvqa.runtime.precision import matmul
from torchvqa.runtime.tiling import is_recorded

SIDE, CELLS = 96, 16

_STEPS = (3, 2, 1)  # At a quarter of the size, at half, and at the whole.
_WIDE = 0.03
_FLAT = (0.6 / 255) ** 2  # A mean squared gradient under this says little about motion.


class Flow(NamedTuple):
    """Of each cell. Lengths are in sides of the frame, across and then down.

    Attributes:
        vectors: ``(N, 2, CELLS, CELLS)``: how far what is there has moved since the frame before.
        certainty: ``(N, 3, CELLS, CELLS)``: xx, xy and yy of a matrix that keeps the part of a
            vector which the texture shows. It is 0 on a flat cell, and has rank 1 on an edge.
        slope: ``(N, CELLS, CELLS)``: the mean squared gradient, for a step of one side.
        error: The mean squared difference that is left after the motion, likewise.
        likeness: ``(N,)``: the correlation of the two frames' gradients after the motion.
    """

    vectors: Tensor
    certainty: Tensor
    slope: Tensor
    error: Tensor
    likeness: Tensor


def scaled(planes: Tensor, side: int) -> Tensor:
    """``(..., H, W)`` as ``(..., side, side)``, under a triangular filter."""
    rows, columns = (
        constant(_triangles, planes, side, count, planes.dtype, most=32)
        for count in planes.shape[-2:]
    )
    return matmul(rows, matmul(planes, columns.mT))


def scaled_down(planes: Tensor) -> tuple[Tensor, float]:
    """Frames of any shape as squares of `SIDE`, and the width over the height that they had."""
    return scaled(planes, SIDE), planes.shape[-1] / planes.shape[-2]


def inner_mask(box: tuple[Span, Span], side: int, like: Tensor, *, margin: float = 0) -> Tensor:
    """``(N, side, side)``: 1 at least ``margin`` pixels inside a box of a `SIDE` frame."""
    places = torch.arange(side, device=like.device) + 0.5
    rows, columns = (
        (places - margin >= span.start[:, None] * (side / SIDE))
        & (places + margin <= (span.start + span.length)[:, None] * (side / SIDE))
        for span in box
    )
    return rows[:, :, None].to(like.dtype) * columns[:, None].to(like.dtype)


def dense_flow(before: Tensor, after: Tensor, box: tuple[Span, Span]) -> Flow:
    """Only the picture inside the box counts, and a change of light is not taken for motion."""
    frames = [torch.stack([before, after])]
    while len(frames) < len(_STEPS):
        frames.insert(0, scaled(frames[0], frames[0].shape[-1] // 2))
    edges = _gradients(frames[0], inner_mask(box, frames[0].shape[-1], after, margin=2))
    shift = _best_shift(_directions(edges))
    # What the shift brings into view has nothing to match.
    rows, columns = (
        Span(span.start + (move * SIDE).clamp_min(0), span.length - (move * SIDE).abs())
        for span, move in zip(box, (shift[:, 1], shift[:, 0]), strict=True)
    )
    vectors = shift[..., None, None].expand(-1, -1, CELLS, CELLS)
    for (old, new), steps in zip(frames, _STEPS, strict=True):
        side = new.shape[-1]
        mask = inner_mask((rows, columns), side, new, margin=2)
        level = _Level(new, mask)
        for _ in range(steps):
            dense = scaled(vectors, side)
            moved = _moved(old, dense)
            if side < SIDE:  # The finest level keeps the gain, and spares the sums.
                gain = (_variance(new, mask) / _variance(moved, mask)).sqrt().clamp(0.25, 4)
            gap = gain * moved - (_softened(new, dense * side) if side == SIDE else new)
            gap = torch.addcmul(gap * mask, level.edges[:, 0], dense[:, 0], value=side)
            gap = torch.addcmul(gap, level.edges[:, 1], dense[:, 1], value=side)
            vectors = level.solved(gap, vectors * side) / side
        if side == SIDE // 2:
            likeness = _correlation(_gradients(moved, mask), level.edges)
    dense = scaled(vectors * SIDE, SIDE)
    gap = gap - level.edges[:, 0] * dense[:, 0] - level.edges[:, 1] * dense[:, 1]
    gap = torch.addcmul(gap, moved * mask, 1 - gain)
    error = scaled(gap * gap, CELLS) / level.share
    slope = (level.own[:, 0] + level.own[:, 2]) / level.share * SIDE**2
    return Flow(vectors, level.certainty(), slope, error, likeness)


class _Level:
    """The sums over each window that depend on the later frame alone.

    Each window has its own change of brightness, which takes the means out of the sums. A share of
    the sums over a far wider window is added, so that a flat cell moves with its surroundings.
    That share is capped, or strong texture would hold back a faint subject in front of it.
    """

    def __init__(self, planes: Tensor, mask: Tensor) -> None:
        self.edges = _gradients(planes, mask)
        across, down = self.edges.unbind(1)
        self.share = scaled(mask, CELLS) + 1e-3
        self._means = scaled(self.edges, CELLS) / self.share[:, None]
        x, y = self._means.unbind(1)
        factors = (across, across, x, x), (across, down, x, y), (down, down, y, y)
        self.own = torch.stack(
            [scaled(a * b, CELLS) - p * q * self.share for a, b, p, q in factors], 1
        )
        wide = _surroundings(self.own)
        self._wide = _WIDE / (1 + _WIDE * (wide[:, :1] + wide[:, 2:]) / (8 * _FLAT))
        self._sums = torch.addcmul(self.own, self._wide, wide)

    def solved(self, gap: Tensor, start: Tensor) -> Tensor:
        """The vectors, in pixels, whose products with the gradient come nearest to ``gap``."""
        sums = scaled(self.edges * gap[:, None], CELLS) - self._means * scaled(gap, CELLS)[:, None]
        (xx, xy, yy), (u, v) = self._sums.unbind(1), start.unbind(1)
        p, q = torch.addcmul(sums, self._wide, _surroundings(sums)).unbind(1)
        p, q, floor = p - xx * u - xy * v, q - xy * u - yy * v, _FLAT / 16
        step = torch.stack([(yy + floor) * p - xy * q, (xx + floor) * q - xy * p], 1)
        return start + (step / ((xx + floor) * (yy + floor) - xy * xy)[:, None]).clamp(-1.5, 1.5)

    def certainty(self) -> Tensor:
        xx, xy, yy = self.own.unbind(1)
        floor = _FLAT + 0.02 * (xx + yy)
        kept = [xx * (yy + floor) - xy * xy, xy * floor, yy * (xx + floor) - xy * xy]
        return torch.stack(kept, 1) / ((xx + floor) * (yy + floor) - xy * xy)[:, None]


def _variance(planes: Tensor, mask: Tensor) -> Tensor:
    count = mask.sum((1, 2), keepdim=True) + 1e-3
    centred = (planes - (planes * mask).sum((1, 2), keepdim=True) / count) * mask
    return centred.square().sum((1, 2), keepdim=True) / count + _FLAT


def _surroundings(sums: Tensor) -> Tensor:
    return scaled(scaled(sums, 4), CELLS)


def _gradients(planes: Tensor, mask: Tensor) -> Tensor:
    """``(..., 2, H, W)``: across and down, and 0 outside the mask."""
    across = pad(planes[..., 2:] - planes[..., :-2], (1, 1))
    down = pad(planes[..., 2:, :] - planes[..., :-2, :], (0, 0, 1, 1))
    return torch.stack([across, down], -3) * (0.5 * mask[:, None])


def _directions(edges: Tensor) -> Tensor:
    """Strong edges are played down, so that a logo or a caption decides nothing."""
    across, down = edges.split(1, -3)
    return edges * (across * across + down * down + 4 * _FLAT).rsqrt()


def _correlation(first: Tensor, second: Tensor) -> Tensor:
    a, b = (_directions(each).flatten(1) for each in (first, second))
    return (a * b).sum(1) * ((a * a).sum(1) * (b * b).sum(1) + 1e-6).rsqrt()


@torch.no_grad()
def _best_shift(directions: Tensor) -> Tensor:
    """``(N, 2)``: the whole pixels by which two frames' edges match best. Short shifts win ties."""
    (old, new), side = torch.fft.rfft2(directions), directions.shape[-1]
    matches = torch.fft.irfft2((new * old.conj()).sum(1), (side, side))
    shifts = torch.fft.fftfreq(side, device=matches.device, dtype=matches.dtype)
    cost = (shifts[:, None].square() + shifts.square()).sqrt()
    best = (matches * (1 - cost) - cost).flatten(1).argmax(1)
    return torch.stack([shifts[best % side], shifts[best // side]], 1)


def _moved(planes: Tensor, vectors: Tensor) -> Tensor:
    grid = constant(_grid, planes, planes.shape[-1], planes.dtype).add(vectors, alpha=-2)
    places = grid.detach().movedim(1, -1)
    exact = grid_sample(planes.detach()[:, None], places, "bilinear", "border", False)[:, 0]
    if not is_recorded(planes, vectors):
        return exact
    # The same by gathering, since not every device has the gradient of `grid_sample`.
    side = planes.shape[-1]
    pixels = (((grid + 1) * side - 1) / 2).clamp(0, side - 1).flatten(2)
    corner = pixels.detach().nan_to_num().floor().clamp_max(side - 2)
    (across, down), (left, top) = (pixels - corner).unbind(1), corner.long().unbind(1)
    a, b, c, d = (
        planes.flatten(1).gather(1, top * side + left + k) for k in (0, 1, side, side + 1)
    )
    smooth = torch.lerp(torch.lerp(a, b, across), torch.lerp(c, d, across), down)
    return with_gradient(exact, smooth.reshape_as(exact))


def _softened(planes: Tensor, pixels: Tensor) -> Tensor:
    """Blurred as much as `_moved` blurs a frame that it moves by that many pixels."""
    part = pixels - pixels.floor()
    across, down = (0.5 * part * (1 - part)).unbind(1)
    planes = torch.addcmul(planes, across, pad(planes.diff(2, dim=2), (1, 1)))
    return torch.addcmul(planes, down, pad(planes.diff(2, dim=1), (0, 0, 1, 1)))


def _grid(side: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    places = (torch.arange(side, device=device, dtype=dtype) + 0.5) * (2 / side) - 1
    return torch.stack([places.expand(side, -1), places[:, None].expand(-1, side)])


def _triangles(new: int, old: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """``(new, old)``. A window of the flow reaches a cell and a half each way."""
    places, centres = (torch.arange(n, device=device, dtype=dtype) + 0.5 for n in (old, new))
    reach = max(old / new, 1) * (1.5 if old > new else 1)
    weights = (1 - (places - centres[:, None] * (old / new)).abs() / reach).clamp_min(0)
    return weights / weights.sum(1, keepdim=True)
