"""Finding cuts, fades and dissolves in the signals of a whole clip. Time is the last axis."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchvqa.core.interface import Features
from torchvqa.metrics.motion.signals import BLENDS, ECHOES
from torchvqa.ops.framing import BLANK_CONTRAST
from torchvqa.ops.motion.camera import length
from torchvqa.ops.statistics.pooling import masked_quantile
from torchvqa.ops.statistics.runs import (
    around,
    at,
    count_between,
    earlier,
    following,
    positions,
    previous,
)

TRANSITIONS = ("cut", "fade", "dissolve")

_BREAK, _SURE_BREAK = 0.6, 0.3  # Of the usual likeness nearby, and whatever that is.
_FLASH_SECONDS = 0.15
_ECHO = 0.6


class Shots(NamedTuple):
    """Flags for each frame.

    Attributes:
        starts: By transition, whether one leads to a shot that starts here.
        is_broken: Whether the step from the frame before is part of a transition, a flash or a
            blank stretch, and so says nothing about motion.
    """

    starts: dict[str, Tensor]
    is_broken: Tensor


def find_shots(signals: Features, rate: float) -> Shots:
    contrast = signals["contrast"]
    time, count = positions(contrast), contrast.shape[-1]
    is_blank = contrast < 255 * BLANK_CONTRAST
    is_dark = is_blank | earlier(is_blank, 1)
    flash = min(max(3, round(_FLASH_SECONDS * rate)), ECHOES[-1] - 1)
    is_flash = _flashes(signals, flash)
    is_broken = is_dark | is_flash | earlier(is_flash, 1) | _breaks(signals, is_dark, rate)
    before, after = previous(is_broken), following(is_broken)
    is_broken = (before >= 0) & (after < count) & (after - before <= flash)
    is_blend = _dissolves(signals, is_broken)
    is_broken = is_broken | is_blend

    first, last = previous(~is_broken) + 1, following(~is_broken) - 1
    is_edge = (first == 0) | ((last == count - 1) & is_blank[..., -1:])
    is_faint = [
        at(contrast, near) < 0.7 * at(contrast, near + away * flash)
        for near, away in ((first - 1, -1), (last, 1))
    ]
    is_fade = (is_faint[0] & is_faint[1]) | (
        (is_faint[0] | is_faint[1]) & (count_between(is_blank, first, last) > 0)
    )
    is_back = torch.stack(
        [(last - first + 1 == n) & (at(signals[f"echo_{n}"], last) > _ECHO) for n in ECHOES]
    ).any(0)
    # A pan leaves no echo, but much the same light on both sides of a flash.
    lights = [(at(signals[k], first - 1), at(signals[k], last)) for k in ("brightness", "contrast")]
    is_alike = torch.stack([(a - b).abs() < 0.1 * (a + b) for a, b in lights]).all(0)
    is_back = is_back | (is_alike & (count_between(is_flash, first, last) > 0))
    starts = is_broken & (time == (first + last + 1) // 2) & ~is_edge
    kinds = (~is_blend & ~is_fade & ~is_back, ~is_blend & is_fade, is_blend)
    flags = {name: starts & kind for name, kind in zip(TRANSITIONS, kinds, strict=True)}
    return Shots(flags, is_broken | (time == 0))


def _flashes(signals: Features, reach: int) -> Tensor:
    """Frames that are washed out beside some within reach on both sides."""
    brightness, contrast = signals["brightness"], signals["contrast"]
    is_duller = (around(brightness, reach) < brightness[..., None] - 30) & (
        0.7 * around(contrast, reach) > contrast[..., None]
    )
    return is_duller[..., :reach].any(-1) & is_duller[..., reach + 1 :].any(-1)


def _breaks(signals: Features, is_dark: Tensor, rate: float) -> Tensor:
    """Frames that are far less like the one before than is usual for a new picture nearby."""
    likeness, change = signals["likeness"], signals["change"]
    reach = min(max(3, round(0.6 * rate)), 40)
    is_new = around(~is_dark & (change > 0.1 * signals["contrast"]), reach)
    is_new = is_new & (positions(is_new) != reach)
    usual = masked_quantile(around(likeness, reach), 0.5, is_new)
    usual = torch.where(is_new.sum(-1) < 3, 1, usual)
    is_alone = (earlier(1 - likeness, 1) < 0.3) & (earlier(1 - likeness, -1) < 0.3)
    is_unlike = (likeness < _BREAK * usual) | (is_alone & (likeness < _SURE_BREAK))
    # A stall ends in a jump, but to much the same picture.
    is_jump = (earlier(change, 1) < 0.3) & (signals["echo_2"] > _ECHO) & (likeness > _SURE_BREAK)
    return is_unlike & ~is_jump & (change > 0.3 * signals["contrast"])


def _dissolves(signals: Features, is_broken: Tensor) -> Tensor:
    """The frames about one that is the mean of two unlike ones, some way before and after it."""
    detail, brightness, time = signals["detail"], signals["brightness"], positions(is_broken)
    found = torch.zeros_like(is_broken)
    for n in BLENDS:
        ends, bend = (earlier(signals[f"{name}_{n}"], -n) for name in ("ends", "bend"))
        details, lights, contrasts = (
            (earlier(row, n), earlier(row, -n)) for row in (detail, brightness, signals["contrast"])
        )
        # Over a long span, a slow drift of the camera can look as straight as a blend.
        is_mean = (bend < min(0.16, 1.3 / n)) & ((2 * brightness / sum(lights) - 1).abs() < 0.03)
        # Two unrelated pictures cancel each other's detail: half of its norm is left.
        is_mixed = (ends < 0.35) & (2 * detail < 1.25 * length(*details))
        travel, error = (around(signals[name], n)[..., 1:].sum(-1) for name in ("camera", "error"))
        # What motion does not explain should add up to the difference between the two.
        share = error / (length(length(*contrasts), lights[0] - lights[1]) + 1e-6)
        is_no_motion = (share > 0.55) & (share < 2.5) & (travel < 0.04 * n)
        is_whole = count_between(is_broken, time - n + 1, time + n) == 0
        is_centre = is_mean & is_mixed & is_no_motion & is_whole & (torch.minimum(*details) > 0.5)
        found = found | around(is_centre, n // 2 + 1).any(-1)
    return found
