"""Telling blank, frozen and flickering frames from the signals of a whole clip.

Every tensor here has time as its last axis. `Glitch` gives the rules in words.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.core.interface import Features
from torchvqa.ops.framing import BLANK_CONTRAST
from torchvqa.ops.statistics.runs import at, earlier, following, positions, previous
from torchvqa.ops.surrogate_gradient import with_gradient

_BLANK = BLANK_CONTRAST * 255
_LONGEST_FADE_REST = 60  # Frames of black that a fade may lead to.
# A frame that changes by less is a repeat. Each limit is tried, since a codec leaves more change in
# a livelier clip. In a quiet one it skips a few frames by itself, so it takes more repeats.
_STILL, _LEAST_REPEATS = (0.04, 0.15, 0.5), (8, 4, 3)
_AROUND, _MOVING = 8, 3  # It is motion if this many of the nearest frames move.
_BRIEF = 6  # A run of fewer repeats than this is brief.
_LEFT = 0.04  # Repeats change by less than this share of the motion before them.
_STEP, _FLASH = 2.0, 6.0
_SWING = 5  # The most frames between two turns of a flicker.


def find_faults(signals: Features) -> Features:
    """``blank``, ``frozen``, ``flicker`` and any of them as ``glitch``: 1 or 0 for each frame."""
    contrast, change, step = (signals[name] for name in ("contrast", "change", "step"))
    is_flat = contrast < _BLANK
    touches_flat = is_flat | earlier(is_flat, 1)
    is_lighting = step.abs() >= (0.5 * change).clamp_min(_STEP)
    is_no_motion = (signals["blending"] > 0) | touches_flat | is_lighting
    exact = {
        "blank": is_flat & ~_ends_a_fade(is_flat, contrast.detach()),
        "frozen": _frozen(change.detach(), contrast.detach(), is_no_motion) & ~is_flat,
        "flicker": _flickering(step.detach() * ~touches_flat) & ~is_flat,
    }
    # The gradient is that of how near each frame is to a fault.
    smooth = {
        "blank": _BLANK / (_BLANK + contrast),
        "frozen": _STILL[-1] / (_STILL[-1] + change),
        "flicker": torch.tanh(step.diff(prepend=step[..., :1]).abs() / _FLASH),
    }
    exact = {"glitch": exact["blank"] | exact["frozen"] | exact["flicker"]} | exact
    smooth["glitch"] = smooth["blank"] + smooth["frozen"] + smooth["flicker"]
    return {k: with_gradient(flags.to(contrast.dtype), smooth[k]) for k, flags in exact.items()}


def _ends_a_fade(is_flat: Tensor, contrast: Tensor) -> Tensor:
    before, after = previous(~is_flat), following(~is_flat)

    def is_gradual(place: Tensor, away: int) -> Tensor:
        near, far = at(contrast, place), at(contrast, place + 3 * away)
        return (near >= _BLANK) & (near < far) & ((near < 0.7 * far) | (near < 2 * _BLANK))

    is_short = after - before - 1 <= _LONGEST_FADE_REST
    return is_short & (is_gradual(before, -1) | is_gradual(after, 1))


def _frozen(change: Tensor, contrast: Tensor, is_no_motion: Tensor) -> Tensor:
    """Runs of repeated frames, with motion up to the run, and after it unless the clip ends."""
    count = change.shape[-1]
    limits = torch.stack([torch.full_like(change, limit) for limit in _STILL])
    is_still = change < limits
    # A keyframe in the middle of a freeze changes the picture a little.
    is_still |= (change < 4 * limits) & earlier(is_still, 1) & earlier(is_still, -1)
    held, after = previous(~is_still), following(~is_still)

    motion = pad(change * ~is_no_motion, (_AROUND, _AROUND)).unfold(-1, _AROUND, 1)
    motion = motion.sort(-1, descending=True).values[..., _MOVING - 1].expand(len(_STILL), -1, -1)
    leading, trailing = at(motion, held + 1), at(motion, after + _AROUND)
    is_resumed = trailing > torch.maximum(3 * limits, leading / 12)
    is_amid = (leading > 5 * limits) & (is_resumed | (after == count))
    # A cut to a still shot is no fault. Nor is the settling of a codec after a cut or a dissolve.
    peak = pad(change, (2 * _AROUND - 1, 0)).unfold(-1, 2 * _AROUND, 1).amax(-1)
    entry, peak, contrast = (at(each.expand_as(limits), held) for each in (change, peak, contrast))
    is_settling = leading < (0.08 * peak).clamp_max(1.5)
    is_cut = (entry > 3 * leading + 2) | (entry > 0.7 * contrast) | is_settling
    is_long = torch.stack(
        [run > least for run, least in zip(after - held, _LEAST_REPEATS, strict=True)]
    )
    # A calm scene comes to rest by degrees, and never wholly. A stall stops dead, though a codec
    # may touch up its first repeats.
    changes = change.expand_as(limits)
    last = torch.stack([at(changes, held - back) for back in range(3)])
    left = torch.minimum(at(changes, (held + after + 1) // 2), at(changes, after - 1))
    is_dead = left < _LEFT * leading
    # A few repeats are seen only in steady motion, and a lull in fitful motion is no stall.
    is_sudden = torch.where(after - held > _BRIEF, last[:2].amax(0), last.amin(0)) > 0.55 * leading
    # Or time went on unseen, so the picture jumps and then moves as before.
    jump = torch.stack([at(changes, after + on) for on in range(3)])
    is_jump = jump.amax(0) > 2 * torch.maximum(leading, trailing)
    is_stall = is_still & is_amid & is_long & is_dead & (is_sudden | is_jump)
    return (is_stall & ~is_cut).any(0)


def _flickering(step: Tensor) -> Tensor:
    """Brightness that turns back twice within a few frames, or one frame that stands out."""
    time = positions(step)
    is_step = step.abs() >= _STEP
    last = previous(earlier(is_step, 1)) - 1
    is_turn = is_step & (time - last <= _SWING) & (step * at(step, last) < 0)
    # Each frame from one turn to the next, and the frame that led to the first.
    sooner, later = previous(is_turn), following(earlier(is_turn, -1)) + 1
    is_between = (sooner >= 0) & (later < len(time)) & (later - sooner <= _SWING)
    is_between = is_between | earlier(is_between, -1) | earlier(is_between, 1)
    onward = earlier(step, -1)
    return is_between | ((step * onward < 0) & (torch.minimum(step.abs(), onward.abs()) >= _FLASH))
