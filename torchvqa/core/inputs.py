"""From a user's tensors to the signals that a metric declared."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from torchvqa.core.checks import check_choice
from torchvqa.core.interface import MetricInterface
from torchvqa.core.value_range import warn_of_range
from torchvqa.ops.blocks import shrunk
from torchvqa.ops.color import CODE_PEAKS, to_float, to_unit_range
from torchvqa.ops.facts import Clip, ClipFacts, HdrChoice
from torchvqa.ops.signals import Rendering, Signal, pair_renderings, rendering_alone, to_signal

Video = Tensor | Clip

_DEFAULT_FACTS = ClipFacts()


@dataclass(frozen=True)
class Batch:
    """``(B, T, C, H, W)`` tensors of the same frames; the facts of the video and its reference."""

    tensors: Sequence[Tensor]
    facts: Sequence[ClipFacts]
    hdr: HdrChoice = "auto"

    @property
    def length(self) -> int:
        return self.tensors[0].shape[1]

    def cut(self, part: slice) -> Self:
        """Some of the frames. A still reference stays as it is."""
        tensors = [each[:, part] if each.shape[1] > 1 else each for each in self.tensors]
        facts = [
            replace(each, times=each.times[part]) if each.times and len(each.times) > 1 else each
            for each in self.facts
        ]
        return type(self)(tensors, facts, self.hdr)


def checked_batch(metric: MetricInterface, video: Video, reference: Video | None) -> Batch:
    """Check all but the length. A bare tensor takes the facts of the other, if that has any."""
    clips = [each for each in (video, reference) if isinstance(each, Clip)]
    tensors = metric.check_inputs(
        frames_of(video), None if reference is None else frames_of(reference)
    )
    for tensor in tensors:
        if not tensor.is_floating_point() and tensor.dtype not in CODE_PEAKS:
            to_float(tensor)  # It raises.
    if not clips:
        warn_of_range(metric, tensors)
        return Batch(tensors, [_DEFAULT_FACTS] * len(tensors))
    check_choice("hdr", clips[0].hdr, ("auto", "pu21", "tonemap", "coded"))
    for clip in clips:
        if not isinstance(clip.facts, ClipFacts):
            raise TypeError(f"a Clip's facts must be a ClipFacts, got {clip.facts!r}")
        if clip.facts.times is not None and len(clip.facts.times) != clip.frames.shape[-4]:
            raise ValueError(
                f"a clip of {clip.frames.shape[-4]} frames has {len(clip.facts.times)} times"
            )
    facts = [clips[0].facts, clips[-1].facts][: len(tensors)]
    warn_of_range(metric, [t for t, f in zip(tensors, facts, strict=True) if f.curve != "linear"])
    return Batch(tensors, facts, clips[0].hdr)


def frames_of(video: Video) -> Tensor:
    return video.frames if isinstance(video, Clip) else video


def declared_signals(metric: MetricInterface, batch: Batch, *, codes: bool) -> Batch:
    """For each of the metric's inputs, the video and then the reference, as floats of one type.

    With ``codes``, bytes that need no other change stay as they are, if the metric reads them.
    """
    if len(batch.tensors) == 1:
        renderings = [rendering_alone(batch.facts[0], batch.hdr)]
    else:
        renderings = pair_renderings(batch.facts, batch.hdr)
    is_wide = any(each.dtype == torch.float64 for each in batch.tensors)
    keeps_bytes = codes and metric._takes_codes and not is_wide
    signals = []
    for spec in metric._specs:
        for given, facts, rendering in zip(batch.tensors, batch.facts, renderings, strict=True):
            held: Signal = "luma" if given.shape[2] == 1 else "rgb"
            signal: Signal = held if spec.signal == "color" else spec.signal
            rendering = rendering if spec._is_rendered else Rendering()
            is_curved = signal == "light" or rendering.goes_through_light or rendering.clamps
            shrinks = spec.side is not None and spec._shrinks_tensors
            is_plain = not (is_curved or shrinks or (held, facts.range) == ("luma", "full"))
            if keeps_bytes and given.dtype == torch.uint8 and held == signal and is_plain:
                signals.append(given)
                continue
            frames = to_unit_range(given, metric.float_range)
            frames = to_signal(
                frames.double() if is_wide else frames, held, facts, signal, rendering
            )
            if spec.side is not None and shrinks:
                frames = shrunk(frames, spec.side, spec.shrink)
            is_clamped = is_curved or (held, signal) == ("luma", "rgb")
            if (is_clamped or shrinks) and given.is_floating_point():
                # A clamp or a skipped pixel must not hide a NaN or an infinity.
                mark = 0 * given.detach().sum((2, 3, 4), keepdim=True, dtype=frames.dtype)
                is_copy = spec.shrink != "skip" and frames.shape[-1] < given.shape[-1]
                is_grey = (held, signal) == ("luma", "rgb")
                marked = frames[:, :, :1] if is_grey else frames
                frames = (marked.add_(mark) if is_copy else marked + mark).expand_as(frames)
            signals.append(frames)
    return Batch(signals, batch.facts)
