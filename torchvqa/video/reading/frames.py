"""A decoded frame as tensors and a `FrameFormat`, which is all that later code sees of it.

Scaling, and RGB from a subsampled file, are left to FFmpeg, so that scores agree with other tools.
"""

import struct
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, Self

import av
import numpy as np
import torch
from av.sidedata.sidedata import Type
from av.video.plane import VideoPlane
from av.video.reformatter import ColorRange, VideoReformatter
from torch import Tensor
from torch.utils.dlpack import from_dlpack

from torchvqa.video.reading.formats import HDR_CURVES, FrameFormat, Orientation, Tags
from torchvqa.video.reading.side_data import side_data

_LARGEST_HALF = 65504.0
_NO_TAGS = Tags()
# By bytes a sample: grey, RGB, and RGB with alpha.
_LAYOUTS = {
    1: ("gray", "rgb24", "rgba"),
    2: ("gray16le", "rgb48le", "rgba64le"),
    4: ("grayf32le", "gbrpf32le", "gbrapf32le"),
}


class Frame:
    """Wraps PyAV's frame, which may still be on the CUDA device that decoded it.

    Args:
        turn: That of the stream. By default it is read from this frame.
    """

    def __init__(
        self, decoded: av.VideoFrame, turn: Orientation | None = None, tags: Tags = _NO_TAGS
    ) -> None:
        self._decoded, self.tags = decoded, tags
        self.is_on_device = decoded.format.name == "cuda"
        self.is_interlaced = decoded.interlaced_frame
        self.format = _described(
            (decoded.sw_format if self.is_on_device and decoded.sw_format else decoded.format).name,
            (decoded.width, decoded.height),
            _orientation(decoded) if turn is None else turn,
            (decoded.color_range, decoded.colorspace, decoded.color_trc, decoded.color_primaries),
            tags,
        )

    @classmethod
    def of_pixels(
        cls,
        pixels: np.ndarray,
        turn: Orientation | None = None,
        tags: Tags = _NO_TAGS,
        *,
        milliseconds: int | None = None,
    ) -> Self:
        """From ``(H, W)`` or ``(H, W, C)`` of grey or RGB and any alpha: bytes, words or floats."""
        pixels = np.atleast_3d(pixels)
        pixels = pixels[..., [0, 0, 0, 1]] if pixels.shape[2] == 2 else pixels
        pixels = pixels.astype(np.float32) if pixels.dtype.kind == "f" else pixels
        name = _LAYOUTS[pixels.itemsize][pixels.shape[2] // 2]
        pixels = np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)
        decoded = av.VideoFrame.from_ndarray(pixels, name)
        decoded.pts, decoded.time_base = milliseconds, Fraction(1, 1000)
        return cls(decoded, turn or Orientation(), tags)

    def with_pixels(self, pixels: np.ndarray, tags: Tags) -> Self:
        """Other pixels, as `of_pixels` takes them, at the same time and as they are stored."""
        found, own = self.of_pixels(pixels, self.format.turn, tags), self._decoded
        found._decoded.pts = own.pts
        found._decoded.time_base = own.time_base or found._decoded.time_base
        found.is_interlaced = self.is_interlaced
        return found

    def derived(self, decoded: av.VideoFrame) -> Self:
        """The frame that a filter made of this one."""
        return type(self)(decoded, self.format.turn, self.tags)

    def tagged(self, **tags: Any) -> Self:
        """With these fields of `Tags`."""
        return type(self)(self._decoded, self.format.turn, self.tags._replace(**tags))

    def stated_profile(self) -> bytes | None:
        return side_data(self._decoded, Type.ICC_PROFILE)

    @property
    def stamp(self) -> float | None:
        """Its time in seconds by the file's own clock, if it has one."""
        return None if self._decoded.pts is None else self._decoded.time

    @property
    def is_limited_rgb(self) -> bool:
        if self.format.kind != "rgb" or self.format.is_float or self.format.name.startswith("xyz"):
            return False
        is_limited = self.tags.is_limited
        return self._decoded.color_range == ColorRange.MPEG if is_limited is None else is_limited

    @property
    def on_host(self) -> av.VideoFrame:
        """For FFmpeg's filters and its scaler. A frame on a device is copied down."""
        if not self.is_on_device:
            return self._decoded
        span = self._decoded.color_range
        options = {"src_color_range": span, "dst_color_range": span}
        return converted(self._decoded, format=self._decoded.sw_format, **options)

    @cached_property
    def planes(self) -> list[Tensor]:
        """Views of Y, Cb and Cr, of Y alone, or of R, G and B, as stored, on the frame's device.

        The format must have `FrameFormat.has_planes`, or hold floats.
        """
        form = self.format
        if form.is_float:
            return list(torch.from_numpy(self._floats()[:3]))
        stored = self._decoded.planes[:3]
        if self.is_on_device:  # PyAV takes no stream, so the capsule is passed.
            planes = [from_dlpack(plane.__dlpack__()) for plane in stored]
        else:
            dtype = np.dtype(np.uint8 if form.depth == 8 else np.uint16)
            arrays = [
                plane_array(plane, dtype, 1 + (index == 1 and len(stored) == 2))
                for index, plane in enumerate(stored)
            ]
            planes = [torch.from_numpy(a.copy() if a.strides[0] < 0 else a) for a in arrays]
        if len(planes) == 2:
            chroma = planes[1].flatten(1).unflatten(1, (-1, 2)).unbind(2)
            return [planes[0], *chroma[:: -1 if form.name in ("nv21", "nv42") else 1]]
        return [planes[2], *planes[:2]] if form.kind == "rgb" else planes

    def opacity(self) -> np.ndarray | None:
        """From 0 to 1 for each stored pixel, or None if all are opaque."""
        form, frame, peak = self.format, self._decoded, 255
        if not form.has_alpha:
            return None
        if form.is_float:
            alpha, peak = self._floats()[3].clip(0, 1), 1
        elif len(frame.planes) == 4:
            peak = 2**form.depth - 1
            dtype = "u1" if peak == 255 else ">u2" if frame.format.is_big_endian else "<u2"
            alpha = plane_array(frame.planes[3], np.dtype(dtype))
        else:
            packed = frame if form.name == "bgra" else converted(frame, format="rgba")
            alpha = plane_array(packed.planes[0], np.dtype(np.uint8), 4)[:, 3::4]
        return None if alpha.min() >= peak else np.divide(alpha, peak, dtype=np.float32)

    def _floats(self) -> np.ndarray:
        """R, G, B and any alpha. FFmpeg's scaler would cut them off at 1."""
        frame, parts = self._decoded, self._decoded.format.components
        dtype = np.dtype(f"{'>' if frame.format.is_big_endian else '<'}f{self.format.depth // 8}")
        if len(frame.planes) > 1:
            planes = [plane_array(frame.planes[part.plane], dtype) for part in parts]
        else:
            packed = plane_array(frame.planes[0], dtype, len(parts))
            planes = [packed[:, index :: len(parts)] for index in range(len(parts))]
        planes = planes[:1] * 2 + planes if self.format.kind == "grey" else planes
        values = np.stack(planes).astype(np.float32)
        return np.nan_to_num(values, copy=False, posinf=_LARGEST_HALF, neginf=-_LARGEST_HALF)


def plane_array(plane: VideoPlane, dtype: np.dtype[np.generic], samples: int = 1) -> np.ndarray:
    """A plane's pixels, without a copy and without the padding at the end of each row."""
    rows = np.frombuffer(memoryview(plane), np.uint8).reshape(plane.height, abs(plane.line_size))
    pixels = rows[:, : plane.width * samples * dtype.itemsize].view(dtype)
    return pixels[::-1] if plane.line_size < 0 else pixels


def converted(frame: av.VideoFrame, **options: Any) -> av.VideoFrame:
    """``frame.reformat`` on this thread alone.

    PyAV's own method keeps a scaler, with its threads, for the next call. In a forked child that
    call would wait for threads that no longer exist.
    """
    return VideoReformatter().reformat(frame, threads=1, **options)


def is_pixel_format(name: object) -> bool:
    return name in av.video.format.names


def _orientation(frame: av.VideoFrame) -> Orientation:
    """From the display matrix, to the nearest quarter turn."""
    matrix = side_data(frame, Type.DISPLAYMATRIX)
    if matrix is None:
        return Orientation()
    # The stored pixel (x, y) is shown at (ax + cy, bx + dy).
    a, b, _, c, d = struct.unpack_from("5i", matrix)
    return Orientation(True, b < 0, c < 0) if abs(b) > abs(a) else Orientation(False, d < 0, a < 0)


@lru_cache(maxsize=256)
def _described(
    name: str,
    size: tuple[int, int],
    turn: Orientation,
    own_tags: tuple[int, ...],
    tags: Tags,
) -> FrameFormat:
    layout, (span, matrix, curve, primaries) = av.VideoFormat(name), map(int, own_tags)
    is_rgb = layout.is_rgb or layout.has_palette or name.startswith(("mono", "xyz"))
    is_grey, is_float = name.startswith(("gray", "ya")), name[-5:-2] in ("f16", "f32")
    # FFmpeg takes grey with no tag for full range.
    is_full = is_grey if span == ColorRange.UNSPECIFIED else span == ColorRange.JPEG
    return FrameFormat(
        name,
        *size,
        turn,
        "rgb" if is_rgb else "grey" if is_grey else "yuv",
        subsampling=(64 // layout.chroma_width(64), 64 // layout.chroma_height(64)),
        depth=max(part.bits for part in layout.components),
        size_in_bytes=max(1, size[0] * size[1] * layout.padded_bits_per_pixel // 8),
        is_float=is_float,
        has_alpha=layout.has_palette or any(part.is_alpha for part in layout.components),
        is_full_range=is_rgb or is_float or name.startswith("yuvj") or is_full,
        matrix_tag=tags.matrix or 0 if is_rgb else matrix,
        curve_tag=tags.curve or curve,
        primaries_tag=tags.primaries or primaries,
        profile=None if is_float or (tags.curve or curve) in HDR_CURVES else tags.profile,
    )
