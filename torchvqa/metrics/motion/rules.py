"""From the signals of a whole clip to each frame's motion and faults. Time is the last axis.

A frame's row covers the time since the frame before. `Motion` has the rules in words.
"""

import torch
from torch import Tensor

from torchvqa.core.interface import Features
from torchvqa.metrics.motion.shots import Shots, find_shots
from torchvqa.metrics.motion.signals import wobble_spans
from torchvqa.ops.motion.camera import jitter, length
from torchvqa.ops.statistics.pooling import masked_quantile, weighted_mean
from torchvqa.ops.statistics.runs import (
    around,
    at,
    count_between,
    earlier,
    following,
    positions,
    previous,
)

_MOST_REACH = 48  # Frames each way, whatever the rate.
_SAME, _MOVING = 0.05, 0.45  # Changes in levels: none at all, and one that shows a motion.
_REPEAT = 0.25  # A repeat changes by less than this share of the steps before and after it.
# Seconds for which a picture is shown: smooth, too long if it is repeated, too long, a freeze.
_SMOOTH, _HELD, _SLOW, _FROZEN = 0.068, 0.088, 0.14, 0.8
_SHAKY = 0.006
_STATIC = 0.15  # In a static shot, less than this share of the frames is near any motion.


def describe_motion(signals: Features, intervals: Tensor, rate: float) -> Features:
    """The rows of `Motion`. ``intervals`` are the seconds since the frame before."""
    fixed = {name: row.detach() for name, row in signals.items()}
    shots = find_shots(fixed, rate)
    clip = _Clip(shots, intervals, rate)
    speeds = {
        "motion": signals["travel"],
        "camera": signals["camera"],
        "pan": length(signals["across"], signals["down"]),
        "zoom": signals["zoom"].abs(),
        "roll": signals["roll"].abs(),
        "subject": signals["subject"],
    }
    is_new = ~_repeats(fixed, clip)
    shake, wobble = _shake(signals, clip, is_new), _wobble(signals, clip)
    is_moving = clip.near(fixed["explained"] > _MOVING, 0.25).any(-1)
    share = count_between(is_moving, clip.first, clip.last) / (clip.last - clip.first + 1)
    rows = {name: row / intervals for name, row in speeds.items()} | {
        "shake": shake,
        "wobble": wobble,
        "warp_error": length(signals["error"], wobble * signals["slope"]),
        "true_rate": (is_new & (share >= _STATIC)) / intervals,
        "static": share < _STATIC,
        "shaky": clip.mean(shake.detach(), 0.75) > _SHAKY,
        "moving": is_moving,
        **_cadence(signals, clip, is_new),
        "duration": intervals,
    }
    rows = {name: row.to(intervals.dtype) * ~shots.is_broken for name, row in rows.items()}
    return rows | {name: flags.to(intervals.dtype) for name, flags in shots.starts.items()}


class _Clip:
    """Looks at the neighbours of each frame, but never past a transition or a flash.

    Attributes:
        first: For each frame, the first of the unbroken steps that it is among, like ``last``.
    """

    def __init__(self, shots: Shots, intervals: Tensor, rate: float) -> None:
        self.intervals, self.rate, self.is_broken = intervals, rate, shots.is_broken
        self.first, self.last = previous(shots.is_broken) + 1, following(shots.is_broken) - 1

    def near(self, flags: Tensor, seconds: float, *, lead: int = 0) -> Tensor:
        """`around`, with False for other shots. A ``lead`` of 1 includes the shot's first frame."""
        reach = min(max(2, round(seconds * self.rate)), _MOST_REACH)
        flags, time = around(flags, reach), positions(flags)
        offsets = positions(flags) - reach
        is_after = offsets >= (self.first - lead - time)[..., None]
        return flags & is_after & (offsets <= (self.last - time)[..., None])

    def mean(self, values: Tensor, seconds: float) -> Tensor:
        keep = self.near(~self.is_broken, seconds)
        reach = keep.shape[-1] // 2
        return weighted_mean(around(values, reach), around(self.intervals, reach) * keep)


def _repeats(signals: Features, clip: _Clip) -> Tensor:
    """Frames that show the picture before again, though a codec may have touched it up."""
    change, keep = signals["change"], clip.near(~clip.is_broken, _FROZEN)
    reach = keep.shape[-1] // 2
    nearby = around(change, reach) * keep
    steps = nearby[..., :reach].amax(-1), nearby[..., reach + 1 :].amax(-1)
    is_low = torch.zeros_like(clip.is_broken)
    # Steps differ in size, so a run is sought under the lesser side's, and under a part of that.
    least = torch.where(
        torch.minimum(*steps) > _MOVING, torch.minimum(*steps), torch.maximum(*steps)
    )
    for share in (_REPEAT, _REPEAT / 4):
        low = (change < share * least) & ~clip.is_broken
        before, after = previous(~low), following(~low)
        bounds = [
            torch.where((place < clip.first) | (place > clip.last), least, at(change, place))
            for place in (before, after)
        ]
        is_abrupt = change < _REPEAT * torch.minimum(*bounds)
        is_low = is_low | (low & is_abrupt)
    return (is_low | (change < _SAME)) & ~clip.is_broken


def _cadence(signals: Features, clip: _Clip, is_new: Tensor) -> Features:
    """From the time for which each picture is held, up to the step that ends it."""
    # Times are kept as lags behind an even rate, so that float32 is enough for a long film.
    lags = (clip.intervals - 1 / clip.rate).cumsum(-1)
    start, end = earlier(previous(is_new), 1).clamp_min(0), following(is_new)
    hold = (at(lags, end) - at(lags, start) + (end - start) / clip.rate).clamp_min(1e-6)
    step = at(signals["explained"], end)
    counts = (end <= clip.last) & (hold < _FROZEN) & (step.detach() > _MOVING)
    is_long = counts & (hold > _HELD) & ((hold > 1.5 / clip.rate) | (hold > _SLOW))
    is_often = clip.near(is_long & is_new, 1).sum(-1) >= 2
    usual = clip.mean(hold * counts, 1) / clip.mean(counts.to(hold.dtype), 1).clamp_min(1e-6)
    return {
        "unevenness": counts * (1 - hold / usual.clamp_min(1e-6)).abs(),
        "judder": counts * (1 - _SMOOTH / hold).clamp_min(0) * step / (step + _MOVING),
        "stutter": is_often & (clip.mean(is_long.to(hold.dtype), 1) > 0.4),
    }


def _shake(signals: Features, clip: _Clip, is_new: Tensor) -> Tensor:
    """A repeat has its picture's. Half a step along the path is excused, as a pulldown makes it."""
    moves = torch.stack([signals[name] for name in ("across", "down", "zoom", "roll")])
    moves, seconds = moves * ~clip.is_broken, max(0.12, 1.3 / clip.rate)
    weights = clip.near(is_new, 3 * seconds, lead=1).to(moves.dtype)
    across, down, zoom, roll = jitter(moves, clip.intervals, weights, seconds=seconds)
    stray = length(length(across, down), length(zoom, roll))
    drift = length(*(clip.mean(each / clip.intervals, 0.25) for each in moves[:2])) / clip.rate
    stray = stray * stray / (length(stray, 0.35 * drift) + 1e-7)
    return at(stray, previous(is_new))


def _wobble(signals: Features, clip: _Clip) -> Tensor:
    """A subject turns back now and then, and a warp all the time, so a low quantile is taken."""
    total, time = torch.zeros_like(clip.intervals), positions(clip.intervals)
    for index, span in enumerate(wobble_spans(clip.rate)):
        keep = clip.near(time - 2 * span + 1 >= clip.first, 1.5)
        nearby = around(signals[f"wobble_{index}"], keep.shape[-1] // 2)
        total = total + masked_quantile(nearby, 0.3, keep).clamp_min(0)
    return total
