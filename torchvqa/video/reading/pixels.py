"""Converting decoded frames to tensors of luma, chroma or RGB."""

import re
from collections.abc import Sequence
from typing import Any

import av
import numpy as np
import torch
from av.video.reformatter import VideoReformatter
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d, interpolate

from torchvqa.ops.blocks import staggered_places
from torchvqa.ops.color import BLACK, NEUTRAL
from torchvqa.runtime.constants import constant
from torchvqa.video.reading import tags
from torchvqa.video.reading.codes import Codes
from torchvqa.video.reading.hardware import is_on_device, luma_on_device, on_host
from torchvqa.video.reading.orientation import Orientation
from torchvqa.video.reading.planes import SCALER, float_planes, opacity, plane_array, with_chroma
from torchvqa.video.reading.rendering import Form, Rendering, finisher

Size = tuple[int, int]

# Formats whose first plane is luma alone, in the low bits of little-endian integers.
PLAIN_LUMA = re.compile(r"(yuv[aj]?4\d\dp|gray)((9|10|12|14|16)le)?|nv(12|21|16|24|42)")
# Those that hardware decoders give for deeper video, with luma in the high bits.
HIGH_LUMA = re.compile(r"p[024]1[026]le")

_DEPTHS = (8, 9, 10, 12, 14, 16)
_AS_CODED = Rendering()


class PixelReader:
    """Reads a stream's frames upright, at one size and in one coding: those of its first frame.

    Args:
        first: The stream's first frame.
        rgb: Give R, G and B in place of luma.
        chroma: Give Cb and Cr in place of luma, at this ``(width, height)``.
        coded_luma: Leave full-range luma and chroma as they are, rather than map to video range.
        size: Scale to this ``(width, height)``.
        rendering: What to make of the samples.
        pinned: Read into page-locked memory, from which a GPU copies while the CPU goes on.

    Attributes:
        size: The ``(width, height)`` of the luma or RGB that `read` gives.
        peak: The code that stands for 1.
        resized: Whether a later frame had another size than the first.
        is_plain: Whether the samples need nothing but FFmpeg's scaler and a change of range.
        conversion: The ``rendering``, if it makes a difference.
    """

    def __init__(
        self,
        first: av.VideoFrame,
        *,
        rgb: bool = False,
        chroma: Size | None = None,
        coded_luma: bool = False,
        size: Size | None = None,
        rendering: Rendering = _AS_CODED,
        pinned: bool = False,
    ) -> None:
        self._pinned, self._clips, self._chroma = pinned, rendering.clips, chroma
        self._orientation = Orientation.of(first)
        self._stored_size = (first.width, first.height)
        self.size = size or self._orientation.size(*self._stored_size)
        self.resized = False
        self._reformatter = VideoReformatter()
        self._form: Form = "rgb" if rgb else "chroma" if chroma else "luma"
        self._floats, self._full = tags.is_float(first), tags.is_full_range(first)
        self._mapped = self._full and not rgb and not coded_luma
        self._black = 0.0 if rgb or (self._full and coded_luma) else BLACK
        self._matrix = None

        bits = next(each for each in _DEPTHS if each >= min(tags.depth(first), 16))
        self.is_plain = not (
            chroma
            or self._floats
            or rendering.light
            # The scaler's RGB from more than 8 bits of YUV falls short of white.
            or (bits > 8 and not tags.is_rgb(first) if rgb else rendering.changes_matrix(first))
        )
        self.conversion = None if self.is_plain and not rgb else rendering
        self._planes: tuple[int, ...] = (0,) if self.is_plain else (0, 1, 2)
        is_high = self.is_plain and not rgb and HIGH_LUMA.fullmatch(first.format.name)
        if tags.is_rgb(first) or (rgb and self.is_plain):
            self._format, self._planes = _at_depth("gbrp", bits), (2, 0, 1)
            self._full, self._matrix = True, rendering.matrix or tags.matrix_of(first)
        elif self.is_plain and (is_high or PLAIN_LUMA.fullmatch(first.format.name)):
            self._format = first.format.name
        elif chroma and not rendering.light and not self._floats and (name := self._holder(bits)):
            self._format, self._planes = name, (1, 2)
        else:
            self._format = _at_depth("yuv444p", bits)
        self._dtype = np.dtype(np.uint8 if bits == 8 else np.uint16)
        as_coded = self._planes == (0,) and not self._mapped
        self.peak = 2**bits - 1 if self._full and not as_coded else 255 * 2 ** (bits - 8)
        self.peak = 1 if self._floats else self.peak << (16 - bits if is_high else 0)
        self._finish = None
        if not self.is_plain:
            full_range = self._full and coded_luma
            self._finish = finisher(
                first, rendering, self._form, peak=self.peak, full_range=full_range
            )

    def read(
        self, frames: Sequence[av.VideoFrame | None], *, step: int = 1, staggers: bool = False
    ) -> Codes:
        """Of each frame, every ``step``-th pixel both ways, or with ``staggers`` as `staggered`.

        In place of None comes a frame of zeros.
        """
        size = self._chroma if self._chroma and self._planes == (1, 2) else self.size
        picked: tuple[Any, Any] = (slice(step // 2, None, step),) * 2
        present = [frame for frame in frames if frame is not None]
        if present and all(map(self._is_usable_on_device, present)) and len(present) == len(frames):
            lumas = [luma_on_device(frame) for frame in present]
            if staggers and step > 1:
                picked = constant(staggered_places, lumas[0], *size[::-1], step)
            signed = torch.int16 if lumas[0].itemsize == 2 else torch.int8  # For indexing.
            values = torch.stack([luma.view(signed)[picked][None] for luma in lumas])
            values = values.view(lumas[0].dtype)
            if values.is_cuda:  # The decoder may write over a frame as soon as it is let go.
                torch.cuda.current_stream(values.device).record_event().synchronize()
        else:
            if staggers and step > 1:
                places = constant(staggered_places, torch.empty(0, device="cpu"), *size[::-1], step)
                picked = places[0].numpy(), places[1].numpy()
            values = self._on_host([frame and on_host(frame) for frame in frames], size, picked)
        finish = self._subsampled if self._chroma and size != self._chroma else self._finish
        black = NEUTRAL if self._chroma else self._black
        return Codes(
            values,
            self.peak,
            self._mapped,
            self._form == "luma",
            finish,
            black,
            pinned=self._pinned and values.is_cpu,
        )

    def _is_usable_on_device(self, frame: av.VideoFrame) -> bool:
        """Whether its first plane is all that is wanted, just as it is."""
        if not is_on_device(frame) or frame.sw_format is None or self._planes != (0,):
            return False
        is_full = frame.color_range == tags.color_range(True)
        found = frame.sw_format.name, (frame.width, frame.height), is_full, self._orientation
        return (
            found == (self._format, self.size, self._full, Orientation())
            and self.size == self._stored_size
        )

    def _on_host(
        self, frames: Sequence[av.VideoFrame | None], size: Size, picked: tuple[Any, Any]
    ) -> Tensor:
        whole = torch.uint8 if self._dtype == np.uint8 else torch.uint16
        values = torch.empty(
            (len(frames), len(self._planes), *np.broadcast_to(False, size[::-1])[picked].shape),
            dtype=torch.float32 if self._floats else whole,
            device="cpu",
            pin_memory=self._pinned,
        )
        for frame, channels in zip(frames, values.numpy(), strict=True):
            if frame is None:
                channels[...] = 0
                continue
            self.resized |= (frame.width, frame.height) != self._stored_size
            for plane, channel in zip(self.planes(frame), channels, strict=True):
                channel[...] = self._orientation.apply(plane)[picked]
        return values

    def opacity(self, frames: Sequence[av.VideoFrame]) -> Tensor | None:
        """``(T, 1, H, W)`` from 0 to 1, or None if nothing is transparent."""
        found = [opacity(frame) for frame in frames]
        if all(each is None for each in found):
            return None
        shares = torch.ones(len(frames), 1, *self.size[::-1], dtype=torch.float32, device="cpu")
        for share, alpha in zip(shares, found, strict=True):
            if alpha is not None:
                upright = torch.from_numpy(self._orientation.apply(alpha).copy())
                share.copy_(adaptive_avg_pool2d(upright[None], self.size[::-1]))
        return shares

    def _subsampled(self, planes: Tensor) -> Tensor:
        assert self._finish
        assert self._chroma
        return adaptive_avg_pool2d(self._finish(planes), self._chroma[::-1])

    def _holder(self, bits: int) -> str | None:
        """A planar format whose chroma has the wanted size."""
        width, height = self._orientation.size(*self.size)
        for sampling in ("444", "422", "420", "440", "411", "410"):
            if (name := _at_depth(f"yuv{sampling}p", bits)) in av.video.format.names:
                layout = av.VideoFormat(name)
                size = layout.chroma_width(width), layout.chroma_height(height)
                if self._orientation.size(*size) == self._chroma:
                    return name
        return None

    def planes(self, frame: av.VideoFrame) -> Sequence[np.ndarray]:
        """The samples that `read` would take, not yet upright, and if possible not copied."""
        width, height = self._orientation.size(*self.size)
        if not self._floats:
            planes = self._conform(frame, width, height).planes
            return [plane_array(planes[index], self._dtype) for index in self._planes]
        if not tags.is_float(frame):
            frame = self._reformatter.reformat(frame, format="gbrpf32le", threads=1)
        values = float_planes(frame)[:3]
        if values.shape[1:] != (height, width):
            batch = torch.from_numpy(values)[None]
            values = interpolate(batch, (height, width), mode="bicubic", antialias=True)[0].numpy()
        return list(values.clip(0, 1) if self._clips else values)

    def _conform(self, frame: av.VideoFrame, width: int, height: int) -> av.VideoFrame:
        full = tags.is_full_range(frame)
        name = frame.format.name if self.is_plain else frame.format.name.replace("yuvj", "yuv")
        if (frame.width, frame.height, name, full) == (width, height, self._format, self._full):
            return frame
        # Grey is written as it is only when the scaler is told that nothing is limited.
        as_is = self._format.startswith("gray") and full == self._full
        is_untagged = frame.colorspace == tags.UNTAGGED and not tags.is_rgb(frame)
        return self._reformatter.reformat(
            frame if as_is else with_chroma(frame),
            width,
            height,
            self._format,
            interpolation=SCALER,
            src_colorspace=self._matrix if is_untagged else None,
            src_color_range=tags.color_range(as_is or full),
            dst_color_range=tags.color_range(as_is or self._full),
            threads=1,
        )


def shown_size(frame: av.VideoFrame) -> Size:
    return Orientation.of(frame).size(frame.width, frame.height)


def chroma_size(frame: av.VideoFrame, shown: Size | None = None) -> Size:
    """As it is shown, at its own or another size. RGB and grey have chroma at every pixel."""
    layout, turn = frame.format, Orientation.of(frame)
    width, height = turn.size(*shown) if shown else (frame.width, frame.height)
    return turn.size(layout.chroma_width(width), layout.chroma_height(height))


def _at_depth(layout: str, bits: int) -> str:
    return layout if bits == 8 else f"{layout}{bits}le"
