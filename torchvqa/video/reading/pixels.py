"""Converting decoded frames to tensors of luma or RGB."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import av
import numpy as np
import torch
from av.video.plane import VideoPlane
from av.video.reformatter import ColorRange, Interpolation, VideoReformatter
from torch import Tensor

from torchvqa.ops.color import BLACK, WHITE, to_luma
from torchvqa.video.reading.orientation import Orientation

SCALER = Interpolation.BICUBIC | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT

# Formats whose first plane is luma alone, in the low bits of little-endian integers.
_PLAIN_LUMA = re.compile(r"(yuv[aj]?4\d\dp|gray)((9|10|12|14|16)le)?|nv(12|21|16|24|42)")


@dataclass(frozen=True)
class Codes:
    """Frames as the decoder's integers, ``(T, C, H, W)``, which cross to a device cheaply."""

    values: Tensor
    peak: float  # The code that stands for 1.
    full_range: bool  # Whether 0 to 1 is still to be mapped to video range.
    luma: bool

    def to_float(self, device: torch.device | str = "cpu", *, out: Tensor | None = None) -> Tensor:
        """``out`` is a float tensor on the device, whose memory is used."""
        codes = self.values.to(device, non_blocking=True)
        video = codes.new_empty(0, dtype=torch.float32) if out is None else out
        if video.untyped_storage().nbytes() < 4 * codes.numel():
            # Memory that NumPy has seen cannot grow.
            video.set_(video.new_empty(codes.shape).untyped_storage())
        video.resize_(codes.shape)
        if video.device.type == "cpu":
            # One pass where torch takes two, and on one core, while the others decode.
            np.divide(codes.numpy(), self.peak, out=video.numpy(), dtype=np.float32)
        else:
            video.copy_(codes).div_(self.peak)
        if self.luma and video.shape[1] == 3:
            video = to_luma(video)
            return video if self.full_range else video.sub_(BLACK).div_(WHITE - BLACK)
        return video.mul_(WHITE - BLACK).add_(BLACK) if self.full_range else video


class PixelReader:
    """Reads a stream's frames upright, at one size and in one coding: those of its first frame.

    Args:
        first: The stream's first frame.
        rgb: Give R, G and B in place of luma.
        coded_luma: Leave full-range luma as it is, rather than map it to video range.
        size: Scale to this ``(width, height)``.
        pinned: Read into page-locked memory, from which a GPU copies while the CPU goes on.

    Attributes:
        size: The ``(width, height)`` of what `read` gives.
        resized: Whether a later frame had another size than the first.
    """

    def __init__(
        self,
        first: av.VideoFrame,
        *,
        rgb: bool = False,
        coded_luma: bool = False,
        size: tuple[int, int] | None = None,
        pinned: bool = False,
    ) -> None:
        self._pinned = pinned
        self._orientation = Orientation.of(first)
        self._stored_size = (first.width, first.height)
        self.size = size or self._orientation.size(*self._stored_size)
        self.resized = False
        self._reformatter = VideoReformatter()
        self._luma = not rgb
        self._as_rgb = rgb or is_rgb(first)
        self._full = self._as_rgb or is_full_range(first)
        self._mapped = self._full and self._luma and not coded_luma

        bits = max(component.bits for component in first.format.components)
        if not self._as_rgb and _PLAIN_LUMA.fullmatch(first.format.name):
            self._format = first.format.name
        else:
            bits = 8 if bits <= 8 else 16
            self._format = ("gbrp" if self._as_rgb else "yuv444p") + ("" if bits == 8 else "16le")
        self._dtype = np.dtype(np.uint8 if bits == 8 else np.uint16)
        scaled_to_depth = self._mapped or self._as_rgb
        self._peak = 2**bits - 1 if scaled_to_depth else 255 * 2 ** (bits - 8)

    def read(self, frames: Sequence[av.VideoFrame], *, step: int = 1) -> Codes:
        """Of each frame, every ``step``-th pixel both ways."""
        order = (2, 0, 1) if self._as_rgb else (0,)  # Planar RGB is stored as G, B, R.
        picked = slice(step // 2, None, step)
        values = torch.empty(
            (len(frames), len(order), *(len(range(side)[picked]) for side in self.size[::-1])),
            dtype=torch.uint8 if self._dtype == np.uint8 else torch.uint16,
            device="cpu",
            pin_memory=self._pinned,
        )
        for frame, channels in zip(frames, values.numpy(), strict=True):
            planes = self._conform(frame).planes
            for index, channel in zip(order, channels, strict=True):
                upright = self._orientation.apply(plane_array(planes[index], self._dtype))
                channel[...] = upright[picked, picked]
        return Codes(values, self._peak, self._mapped, self._luma)

    def _conform(self, frame: av.VideoFrame) -> av.VideoFrame:
        self.resized |= (frame.width, frame.height) != self._stored_size
        width, height = self._orientation.size(*self.size)
        wanted = (width, height, self._format, self._full)
        if (frame.width, frame.height, frame.format.name, is_full_range(frame)) == wanted:
            return frame
        # Grey is written as it is only when the scaler is told that nothing is limited.
        as_is = self._format.startswith("gray") and is_full_range(frame) == self._full
        return self._reformatter.reformat(
            frame if as_is else with_chroma(frame),
            width,
            height,
            self._format,
            interpolation=SCALER,
            src_color_range=color_range(as_is or is_full_range(frame)),
            dst_color_range=color_range(as_is or self._full),
            threads=1,
        )


def is_rgb(frame: av.VideoFrame) -> bool:
    layout = frame.format
    return layout.is_rgb or layout.has_palette or layout.name.startswith(("mono", "xyz"))


def is_full_range(frame: av.VideoFrame) -> bool:
    name = frame.format.name
    if is_rgb(frame) or name.startswith("yuvj"):
        return True
    if frame.color_range == ColorRange.UNSPECIFIED:
        return name.startswith(("gray", "ya"))  # As FFmpeg takes them.
    return frame.color_range == ColorRange.JPEG


def with_chroma(frame: av.VideoFrame) -> av.VideoFrame:
    """A limited-range grey frame as YUV, since the scaler takes all grey for full range."""
    if not frame.format.name.startswith(("gray", "ya")) or is_full_range(frame):
        return frame
    deep = frame.format.components[0].bits > 8
    full = ColorRange.JPEG  # The same range on both sides leaves the codes alone.
    result = converted(
        frame,
        format="yuv444p16le" if deep else "yuv444p",
        src_color_range=full,
        dst_color_range=full,
    )
    result.color_range = ColorRange.MPEG
    return result


def converted(frame: av.VideoFrame, **options: Any) -> av.VideoFrame:
    """``frame.reformat`` on this thread alone.

    PyAV's own method keeps a scaler, with its threads, for the next call. In a forked child that
    call would wait for threads that no longer exist.
    """
    return VideoReformatter().reformat(frame, threads=1, **options)


def color_range(full: bool) -> ColorRange:
    return ColorRange.JPEG if full else ColorRange.MPEG


def plane_array(plane: VideoPlane, dtype: np.dtype[np.generic]) -> np.ndarray:
    """A plane's pixels, without a copy and without the padding at the end of each row."""
    rows = np.frombuffer(memoryview(plane), np.uint8).reshape(plane.height, abs(plane.line_size))
    pixels = rows[:, : plane.width * dtype.itemsize].view(dtype)
    return pixels[::-1] if plane.line_size < 0 else pixels
