"""Finding the picture in a frame: the box inside any bars, and whether the frame is blank.

The box is a tensor, and each layer masks what lies outside it, so a GPU never waits to learn it.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.ops.color import BLACK, from_codes
from torchvqa.runtime.thread_pool import is_wrapped
from torchvqa.runtime.tiling import is_tiled

BLANK_CONTRAST = 2 / 255  # A frame whose standard deviation is less shows nothing.

_FLAT = 2.5 / 255  # How far the lines of a bar may stray from its level, as a root mean square.
_DARK = BLACK + 8 / 255
_EDGE = 8 / 255  # How much the picture differs from a bar, a few lines into it.
_EDGE_LINES = 4
_LEAST_SHARE, _LEAST_SIDE = 0.2, 32  # Of what is left between two bars.


class Span(NamedTuple):
    """Where the picture lies along one axis of each of ``N`` frames, as integer tensors."""

    start: Tensor
    length: Tensor


class Framing(NamedTuple):
    """``box`` is the rows and the columns of the picture, or None if no frame has bars."""

    box: tuple[Span, Span] | None
    blank: Tensor


@torch.no_grad()
def find_picture(planes: Tensor, *, samples: int = 128) -> Framing:
    """Of ``(N, H, W)`` luma, from at least that many ``samples`` of each line.

    A bar is a run of flat lines at the frame's edge. A dark one must end in a clear edge or have
    a partner on the other side. A lighter one must have both, so that a white sky is no bar.
    """
    height, width = planes.shape[1:]
    rows = from_codes(planes[:, :, :: max(1, width // samples)].contiguous())
    columns = from_codes(planes[:, :: max(1, height // samples)].mT.contiguous())
    moments = _moments(rows), _moments(columns)
    box = _between_bars(*moments[0]), _between_bars(*moments[1])
    # Each of the two skips some lines, but only in one direction.
    variances = [variance.mean(1) + _moments(mean)[1] for mean, variance in moments]
    blank = torch.maximum(*variances) < BLANK_CONTRAST**2
    # On the CPU the values are at hand, and most frames can skip the work that bars take.
    is_readable = is_tiled(planes) and type(planes) is Tensor and not is_wrapped(planes)
    is_whole = is_readable and bool(((box[0].length == height) & (box[1].length == width)).all())
    return Framing(None if is_whole else box, blank)


def whole_box(planes: Tensor) -> tuple[Span, Span]:
    """The box of ``(N, ..., H, W)`` frames that have no bars."""
    zeros = torch.zeros(len(planes), dtype=torch.long, device=planes.device)
    return Span(zeros, zeros + planes.shape[-2]), Span(zeros, zeros + planes.shape[-1])


def cut_to_corner(maps: Tensor, box: tuple[Span, Span]) -> Tensor:
    """Move each box of ``(N, C, H, W)`` to the top left, and fill the rest by repeating its edges.

    The shape stays the same, so that it never depends on the data.
    """
    rows, columns = (
        span.start[:, None]
        + torch.minimum(torch.arange(side, device=maps.device), span.length[:, None] - 1)
        for span, side in zip(box, maps.shape[2:], strict=True)
    )
    frames = torch.arange(len(maps), device=maps.device)[:, None, None]
    return maps.movedim(1, -1)[frames, rows[:, :, None], columns[:, None]].movedim(-1, 1)


def inside(maps: Tensor, box: tuple[Span, Span]) -> Tensor:
    """``(N, 1, H, W)``: whether each cell of such maps is in a box at the top left."""
    rows, columns = (
        torch.arange(side, device=maps.device) < span.length[:, None]
        for span, side in zip(box, maps.shape[2:], strict=True)
    )
    return rows[:, None, :, None] & columns[:, None, None]


def _moments(values: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and the variance along the last axis. On a CPU, ``var`` takes far longer."""
    mean = values.mean(-1)
    return mean, (values - mean[..., None]).square_().mean(-1)


def _between_bars(mean: Tensor, variance: Tensor) -> Span:
    """From those of ``(N, lines)``."""
    count = mean.shape[1]
    # Both ends are treated at once, as a first axis of two.
    mean, variance = (torch.stack([each, each.flip(1)]) for each in (mean, variance))
    level = mean[..., :1]
    distance = (variance + (mean - level).square()).sqrt()
    widths = (distance < _FLAT).long().cumprod(2).sum(2, keepdim=True)
    beyond = pad(distance, (0, _EDGE_LINES)).gather(2, widths + _EDGE_LINES - 1)
    has_edge, is_dark = beyond > _EDGE, level < _DARK
    shared = widths.amin(0) * ((level[0] - level[1]).abs() < _FLAT)
    is_pair = has_edge.all(0) & (widths.amax(0) - shared <= _EDGE_LINES)
    first, last = torch.where((is_dark & has_edge) | is_pair, widths, shared * is_dark)[..., 0]
    length = count - first - last
    is_enough = length >= max(_LEAST_SIDE, _LEAST_SHARE * count)
    return Span(first * is_enough, torch.where(is_enough, length, count))
