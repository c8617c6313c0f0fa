"""A chunk of frames as the decoder's integers, and turning it into a signal on any device."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchvqa.ops.blocks import area_means
from torchvqa.ops.color import CODE_PEAKS
from torchvqa.ops.facts import ClipFacts
from torchvqa.ops.signals import Rendering, Signal, to_signal
from torchvqa.runtime.scratch import resized
from torchvqa.runtime.thread_pool import on_one_core
from torchvqa.video.reading.formats import Size


class Coding(NamedTuple):
    """What a file's samples are taken to mean, and what is to be made of them."""

    facts: ClipFacts
    rendering: Rendering = Rendering()

    @property
    def changes_matrix(self) -> bool:
        return self.rendering.matrix not in (None, self.facts.matrix)


@dataclass(frozen=True)
class Codes:
    """``(T, C, H, W)`` integers, which cross to a device cheaply.

    Attributes:
        peak: The code that stands for 1.
        held: The signal that the codes are; ``signal`` is the one that is wanted.
        pooled_size: Average the result down to this size, as for subsampled chroma.
        opacity: ``(T, 1, H, W)`` at any size. Black shows through where it is below 1.
        pinned: If not, a copy to a device has to end before the memory is freed.
        upload: Gives the values, once a copy to the device has arrived.
    """

    values: Tensor
    peak: float
    held: Signal
    signal: Signal
    coding: Coding
    pooled_size: Size | None = None
    opacity: Tensor | None = None
    pinned: bool = False
    upload: Callable[[], Tensor] | None = None

    @property
    def is_as_coded(self) -> bool:
        """Whether a division by ``peak`` is all that the codes need."""
        facts, rendering = self.coding
        if self.held != self.signal or rendering.goes_through_light or self.opacity is not None:
            return False
        if self.held == "rgb":
            return not rendering.clamps
        keeps_range = rendering.full_range == (facts.range == "full")
        return keeps_range and (self.held == "luma" or not self.coding.changes_matrix)

    def to_float(self, device: torch.device | str = "cpu", *, out: Tensor | None = None) -> Tensor:
        """``out`` is a float tensor on the device, whose memory is used."""
        codes = self.upload() if self.upload else self.values
        if codes.dtype == torch.uint16 and torch.device(device).type == "mps":
            codes = codes.int()  # Older versions of macOS have no uint16.
        codes = codes.to(device, non_blocking=self.pinned)
        video = codes.new_empty(0, dtype=torch.float32) if out is None else out
        resized(video, codes.shape)
        if video.device.type == "cpu":
            # One pass where torch takes two, and on one core, while the others decode.
            np.divide(codes.numpy(), self.peak, out=video.numpy(), dtype=np.float32)
        else:
            video.copy_(codes).div_(self.peak)
        facts, rendering = self.coding

        def converted(part: Tensor) -> Tensor:
            return to_signal(part, self.held, facts, self.signal, rendering, overwrites=True)

        # Each step on the way through light makes a copy, so it takes a frame at a time.
        is_range_alone = self.held == self.signal == "luma" and not self.is_as_coded
        parts = [
            on_one_core(converted, part) if is_range_alone else converted(part)
            for part in (
                video.split(1)
                if rendering.goes_through_light or self.signal == "light"
                else [video]
            )
        ]
        video = parts[0] if len(parts) == 1 else torch.cat(parts)
        if self.pooled_size:
            video = area_means(video, self.pooled_size[::-1])
        if self.opacity is None:
            return video
        plain = replace(facts, curve="sdr"), self.signal, Rendering(full_range=rendering.full_range)
        black = to_signal(video.new_zeros(3, 1, 1), "rgb", *plain)
        shares = area_means(self.opacity.to(device), (video.shape[2], video.shape[3]))
        return torch.lerp(black, video, shares)

    def as_integers(self, room: Tensor) -> Tensor | None:
        """As `from_codes` takes them, if they need no conversion. ``room`` is uint16."""
        if not self.is_as_coded:
            return None
        if self.peak == CODE_PEAKS.get(self.values.dtype):
            return self.values
        factor, rest = divmod(CODE_PEAKS[torch.uint16], self.peak)
        if self.values.dtype != torch.uint16 or rest:
            return None
        codes = resized(room, self.values.shape).numpy()
        np.minimum(self.values.numpy(), np.uint16(2**16 // factor - 1), out=codes)
        codes *= np.uint16(factor)
        return room
