"""Coarse bands: CAMBI sees only steps of one 8-bit level, and scores a posterised sky 0.

Along a line of pixels, a tread is a flat run with a step up on one side and a step down on the
other, each to another flat run. Panels of graphics seldom line up so, and grain is never flat.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.ops.color import from_codes

_LINES = 12  # Rows, and as many columns, that stand for a frame.
_LEAST_STEP, _MOST_STEP = 1.5, 24.0  # In 8-bit levels.
_WOBBLE = 0.3  # The share of a tread's pixels that may differ from the next.


def stair_shares(planes: Tensor) -> Tensor:
    """For each of ``(..., H, W)``, the share of treads across or down, whichever is greater."""
    shares = []
    for turned in (planes.detach(), planes.detach().mT):
        step = max(1, turned.shape[-2] // _LINES)
        lines = from_codes(turned[..., step // 2 :: step, :].contiguous())
        shares.append(_treads(lines, _least_run(planes)).mean((-2, -1)))
    return torch.maximum(*shares)


def stair_map(planes: Tensor) -> Tensor:
    """1 on treads, and 0 elsewhere."""
    planes, least = planes.detach(), _least_run(planes)
    return torch.maximum(_treads(planes, least), _treads(planes.mT, least).mT)


def _least_run(planes: Tensor) -> int:
    return max(4, round((planes.shape[-2] * planes.shape[-1]) ** 0.5 / 180))


def _treads(lines: Tensor, least: int) -> Tensor:
    levels, length = lines * 255, lines.shape[-1]
    places = torch.arange(length, device=lines.device).expand_as(levels)
    changes = pad(levels.diff().abs(), (1, 1), value=255)  # Before each pixel, and after the last.
    is_break = changes >= _LEAST_STEP
    first, last = _latest(is_break[..., :-1], places), _next(is_break[..., 1:], places)
    wobbles = (changes[..., :-1] > 0.1).cumsum(-1)
    wobbles, run = wobbles.gather(-1, last) - wobbles.gather(-1, first), last - first + 1
    is_flat = (run >= least) & (wobbles <= _WOBBLE * run)
    before = _latest(is_flat, places).gather(-1, (first - 1).clamp_min(0))
    after = _next(is_flat, places).gather(-1, (last + 1).clamp_max(length - 1))
    rise = levels.gather(-1, first) - levels.gather(-1, before)
    next_rise = levels.gather(-1, after) - levels.gather(-1, last)
    is_tread = is_flat & (rise * next_rise > 0)
    for step, gap in ((rise.abs(), first - before), (next_rise.abs(), after - last)):
        is_tread &= (step >= _LEAST_STEP) & (step <= _MOST_STEP) & (gap <= 2 * least)
    return is_tread.to(lines.dtype)


def _latest(marks: Tensor, places: Tensor) -> Tensor:
    """The place of the last mark up to each place, or 0."""
    return (places * marks).cummax(-1).values


def _next(marks: Tensor, places: Tensor) -> Tensor:
    return marks.shape[-1] - 1 - _latest(marks.flip(-1), places).flip(-1)
