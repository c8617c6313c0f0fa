"""8-bit 4:2:0 video-range pictures: what the encoders and FFmpeg's filters take."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import av
import numpy as np
import torch
from av.video.reformatter import ColorRange, Colorspace
from torch import Tensor
from torch.nn.functional import interpolate

from torchvqa.ops.color import BLACK, BT709, WHITE, to_chroma, to_float, to_luma
from torchvqa.ops.filters.separable import halve
from torchvqa.video.reading.formats import Orientation
from torchvqa.video.reading.frames import Frame, converted, plane_array
from torchvqa.video.reading.scaling import BICUBIC, color_range, with_chroma
from torchvqa.video.reading.source import VideoSource

_BYTE = np.dtype(np.uint8)
_BT709_TAG = 1


@dataclass(frozen=True)
class Picture:
    """One frame's planes as ``uint8`` arrays, and FFmpeg's number for their colour matrix."""

    y: np.ndarray
    u: np.ndarray
    v: np.ndarray
    matrix: int = _BT709_TAG

    @property
    def size(self) -> tuple[int, int]:
        return self.y.shape[1], self.y.shape[0]

    @classmethod
    def from_tensor(cls, frame: Tensor) -> Self:
        """From ``(1, H, W)`` luma or ``(3, H, W)`` RGB."""
        frame = to_float(frame.detach().cpu())
        if not frame.isfinite().all():
            raise ValueError("the video holds NaN or infinite values")
        # Chroma pairs start at the first pixel, and `halve` pads there.
        u, v = _to_bytes(halve(to_chroma(frame).flip(1, 2)).flip(1, 2) * 255)
        return cls(_to_bytes(to_luma(frame)[0] * 255), u, v)

    @classmethod
    def from_frame(cls, source: Frame, orientation: Orientation) -> Self:
        own, frame = source.format, with_chroma(source)
        matrix = _BT709_TAG if own.kind == "rgb" else own.matrix_tag
        if own.name != "yuv420p" or own.is_full_range:
            frame = converted(
                frame,
                format="yuv420p",
                dst_colorspace=Colorspace.ITU709 if own.kind == "rgb" else None,
                interpolation=BICUBIC,
                src_color_range=color_range(own.is_full_range),
                dst_color_range=ColorRange.MPEG,
            )
        y, u, v = (orientation.apply(plane_array(plane, _BYTE)).copy() for plane in frame.planes)
        return cls(y, u, v, matrix)

    def to_frame(self, index: int = 0, rate: Fraction = Fraction(25)) -> av.VideoFrame:
        frame = av.VideoFrame(*self.size, "yuv420p")
        for plane, values in zip(frame.planes, (self.y, self.u, self.v), strict=True):
            plane_array(plane, _BYTE)[...] = values
        frame.pts, frame.time_base = index, 1 / rate
        return frame

    def luma(self) -> Tensor:
        """Float ``(1, H, W)``."""
        return to_float(torch.from_numpy(self.y)[None])

    def rgb(self) -> Tensor:
        """Float ``(3, H, W)``: the inverse of `from_tensor`, so by the BT.709 matrix."""
        grey = (self.luma()[0] - BLACK) / (WHITE - BLACK)
        chroma = (torch.from_numpy(np.stack([self.u, self.v])).float() - 128) / 224
        u, v = interpolate(chroma[None], scale_factor=2, mode="bilinear")[
            0, :, : len(grey), : grey.shape[1]
        ]
        red, blue = grey + v * (2 - 2 * BT709[0]), grey + u * (2 - 2 * BT709[2])
        green = (grey - BT709[0] * red - BT709[2] * blue) / BT709[1]
        return torch.stack([red, green, blue]).clamp_(0, 1)

    def fitted(self, size: tuple[int, int], *, matrix: int | None = None) -> Self:
        """Cut to ``(width, height)``, or grown to it by repeating the bottom and right edges."""

        def fit(plane: np.ndarray, shrink: int) -> np.ndarray:
            width, height = (-(-side // shrink) for side in size)
            kept = plane[:height, :width]
            return np.pad(kept, ((0, height - len(kept)), (0, width - kept.shape[1])), mode="edge")

        planes = fit(self.y, 1), fit(self.u, 2), fit(self.v, 2)
        return type(self)(*planes, self.matrix if matrix is None else matrix)

    def resized(self, size: tuple[int, int]) -> Self:
        """Scaled bicubically to ``(width, height)``."""
        if size == self.size:
            return self
        scaled = converted(self.to_frame(), width=size[0], height=size[1], interpolation=BICUBIC)
        y, u, v = (plane_array(plane, _BYTE).copy() for plane in scaled.planes)
        return type(self)(y, u, v, self.matrix)


def pictures_of(source: VideoSource, frames: Iterable[Frame] | None = None) -> Iterator[Picture]:
    """A source's frames, or the given ones of them, upright and at the size of the first."""
    for frame in source if frames is None else frames:
        yield Picture.from_frame(frame, source.format.turn).resized(source.format.size)


def _to_bytes(levels: Tensor) -> np.ndarray:
    return levels.round().clamp(0, 255).to(torch.uint8).numpy()
