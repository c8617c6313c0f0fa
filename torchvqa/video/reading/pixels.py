"""Gathering the planes that a signal is made from, upright and at one size, into `Codes`."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d, interpolate

from torchvqa.ops.blocks import staggered_places
from torchvqa.ops.signals import Signal
from torchvqa.runtime.constants import constant
from torchvqa.video.reading.codes import Codes, Coding
from torchvqa.video.reading.formats import FrameFormat, Orientation, Size
from torchvqa.video.reading.frames import Frame, is_pixel_format
from torchvqa.video.reading.scaling import Scaler

_DEPTHS = (8, 9, 10, 12, 14, 16)
_PLANES = {"luma": slice(0, 1), "chroma": slice(1, 3)}
_SUBSAMPLINGS = {"444": (1, 1), "422": (2, 1), "420": (2, 2), "440": (1, 2), "411": (4, 1)}
_SUBSAMPLINGS["410"] = (4, 4)


class PixelReader:
    """Reads a stream's frames at one size and in one coding: by default, those of its first.

    It takes as few planes as the signal allows, and as they are stored if it can.

    Args:
        first: The format of the stream's first frame.
        size: Scale to this ``(width, height)``.
        chroma_size: The size of the signal ``"chroma"``. By default it is the stream's own.
        coded_luma: Leave full-range luma and chroma as they are, rather than map to video range.
        pinned: Read into page-locked memory, from which a GPU copies while the CPU goes on.

    Attributes:
        held: The signal that `planes` gives.
        peak: The code that stands for 1 in them.
        resized: Whether a later frame had another size than the first.
    """

    held: Signal

    def __init__(
        self,
        first: FrameFormat,
        signal: Signal = "luma",
        *,
        size: Size | None = None,
        chroma_size: Size | None = None,
        coding: Coding | None = None,
        coded_luma: bool = False,
        pinned: bool = False,
    ) -> None:
        self._first, self._signal, self._pinned = first, signal, pinned
        self.size, self.resized = size or first.size, False
        self._chroma_size = chroma_size or first.chroma_size(self.size)
        bits = next(each for each in _DEPTHS if each >= min(first.depth, 16))
        facts, rendering = coding or Coding(first.facts)
        rendering = rendering._replace(full_range=coded_luma and first.is_full_range)
        self._coding = Coding(replace(facts, depth=bits), rendering)
        self.held, name = self._layout(bits)
        is_full = first.is_full_range or self.held == "rgb"
        stored_size = None if first.is_float else first.turn.size(*self.size)
        matrix = facts.matrix if self.held == "rgb" else None
        self._scaler = Scaler(name, stored_size, full_range=is_full, matrix=matrix)
        is_chroma = self.held == "chroma" and not self._coding.changes_matrix
        is_scaled_as_luma = not is_full or (coded_luma and (is_chroma or self.held == "luma"))
        peak = 255 * 2 ** (bits - 8) if is_scaled_as_luma else 2**bits - 1
        self.peak = 1 if first.is_float else peak << (first.shift if name == first.name else 0)
        whole = torch.uint8 if bits == 8 else torch.uint16
        self._dtype = torch.float32 if first.is_float else whole

    @property
    def shape(self) -> Size:
        """The ``(width, height)`` of the planes that are read."""
        return self._chroma_size if self.held == "chroma" else self.size

    @property
    def key(self) -> object:
        """Readers that agree in this give the same signal from the same frames."""
        coding = self._coding.rendering.full_range if self.held == "luma" else self._coding
        chroma = self._signal == "chroma" and self._chroma_size
        return self._first, self._signal, self.size, chroma, coding

    def _layout(self, bits: int) -> tuple[Signal, str]:
        """The signal to take from the frames, and a pixel format that has it as planes."""
        first, signal, suffix = self._first, self._signal, f"{bits}le" * (bits > 8)
        is_coded = not self._coding.rendering.goes_through_light
        if first.is_float:
            return "rgb", "gbrpf32le"
        # The scaler's RGB from more than 8 bits of YUV falls short of white.
        if first.kind == "rgb" or (signal in ("rgb", "light") and is_coded and bits == 8):
            return "rgb", f"gbrp{suffix}"
        keeps_luma = first.kind == "grey" or not self._coding.changes_matrix
        if signal == "luma" and is_coded and keeps_luma:
            return "luma", first.name if first.has_planes else f"yuv444p{suffix}"
        if signal == "chroma" and is_coded:
            is_native = first.chroma_size(self.size) == self._chroma_size
            if is_native and first.has_planes and first.kind == "yuv":
                return "chroma", first.name
            for code, steps in _SUBSAMPLINGS.items():
                fits = replace(first, subsampling=steps).chroma_size(self.size) == self._chroma_size
                if fits and is_pixel_format(f"yuv{code}p{suffix}"):
                    return "chroma", f"yuv{code}p{suffix}"
        return "ycbcr", f"yuv444p{suffix}"

    def planes(self, frame: Frame) -> list[Tensor]:
        """Those of the signal ``held``, not yet upright, and if possible not copied."""
        if not self._first.is_float:
            return self._scaler(frame).planes[_PLANES.get(self.held, slice(3))]
        planes = (frame if frame.format.is_float else self._scaler(frame)).planes
        shape = self._first.turn.size(*self.size)[::-1]
        if planes[0].shape == shape:
            return planes
        return list(
            interpolate(torch.stack(planes)[None], shape, mode="bicubic", antialias=True)[0]
        )

    def read(
        self, frames: Sequence[Frame | None], *, step: int = 1, staggers: bool = False
    ) -> Codes:
        """Of each frame, every ``step``-th pixel both ways, or with ``staggers`` unevenly.

        In place of None comes a frame of zeros.
        """
        size = self.shape
        present = [frame for frame in frames if frame is not None]
        stored = self._first.width, self._first.height
        self.resized |= any((f.format.width, f.format.height) != stored for f in present)
        is_whole = present and len(present) == len(frames) and self._first.turn == Orientation()
        if is_kept := bool(is_whole) and all(frame.is_on_device for frame in present):
            values = self._on_device([self.planes(f) for f in present], size, step, staggers)
        else:
            values = self._on_host(frames, size, step, staggers)
        is_pooled = self._signal == "chroma" and size != self._chroma_size
        return Codes(
            values,
            self.peak,
            self.held,
            self._signal,
            self._coding,
            pooled_size=self._chroma_size if is_pooled else None,
            pinned=self._pinned and not is_kept,
        )

    def opacity(self, frames: Sequence[Frame]) -> Tensor | None:
        """``(T, 1, H, W)`` from 0 to 1, or None if nothing is transparent."""
        found = [frame.opacity() for frame in frames]
        if all(each is None for each in found):
            return None
        shares = torch.ones(len(frames), 1, *self.size[::-1], dtype=torch.float32, device="cpu")
        for share, alpha in zip(shares, found, strict=True):
            if alpha is not None:
                upright = torch.from_numpy(self._first.turn.apply(alpha).copy())
                share.copy_(adaptive_avg_pool2d(upright[None], self.size[::-1]))
        return shares

    def _on_host(
        self, frames: Sequence[Frame | None], size: Size, step: int, staggers: bool
    ) -> Tensor:
        """NumPy copies on this thread alone, while the others measure."""
        places = _places(torch.zeros(0, device="cpu"), size, step, staggers)
        picked = tuple(each.numpy() if isinstance(each, Tensor) else each for each in places)
        count = len(range(3)[_PLANES.get(self.held, slice(3))])
        shape = len(frames), count, *np.broadcast_to(False, size[::-1])[picked].shape
        values = torch.empty(shape, dtype=self._dtype, device="cpu", pin_memory=self._pinned)
        for frame, channels in zip(frames, values.numpy(), strict=True):
            if frame is None:
                channels[...] = 0
                continue
            for plane, channel in zip(self.planes(frame), channels, strict=True):
                channel[...] = self._first.turn.apply(plane.cpu().numpy())[picked]
        return values

    def _on_device(
        self, frames: list[list[Tensor]], size: Size, step: int, staggers: bool
    ) -> Tensor:
        device = frames[0][0].device  # The host, if the frames had to be scaled.
        picked = _places(frames[0][0], size, step, staggers)
        planes = [as_signed(plane)[picked].to(device) for frame in frames for plane in frame]
        values = torch.stack(planes).unflatten(0, (len(frames), -1)).view(self._dtype)
        if values.is_cuda:  # The decoder may write over a frame as soon as it is let go.
            torch.cuda.current_stream(device).record_event().synchronize()
        return values


def lumas(first: FrameFormat, frames: Iterable[Frame]) -> Iterator[Tensor]:
    """Each ``(1, H, W)``."""
    reader = PixelReader(first)
    return (reader.read([frame]).to_float()[0] for frame in frames)


def as_signed(plane: Tensor) -> Tensor:
    """The same bits in a type that every device can index."""
    return plane.view(torch.int16) if plane.dtype == torch.uint16 else plane


def _places(like: Tensor, size: Size, step: int, staggers: bool) -> tuple[Any, ...]:
    if staggers and step > 1:
        return constant(staggered_places, like, *size[::-1], step)
    return (slice(step // 2, None, step),) * 2
