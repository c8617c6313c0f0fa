"""A decoded frame's planes as arrays, and converting it to another pixel format."""

from typing import Any

import av
import numpy as np
from av.video.plane import VideoPlane
from av.video.reformatter import ColorRange, Interpolation, VideoReformatter

from torchvqa.video.reading.tags import (
    MATRIX_TAGS,
    color_range,
    depth,
    is_float,
    is_full_range,
    is_grey,
    is_rgb,
)

SCALER = Interpolation.BICUBIC | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT

_LARGEST_HALF = 65504.0


def plane_array(plane: VideoPlane, dtype: np.dtype[np.generic], samples: int = 1) -> np.ndarray:
    """A plane's pixels, without a copy and without the padding at the end of each row."""
    rows = np.frombuffer(memoryview(plane), np.uint8).reshape(plane.height, abs(plane.line_size))
    pixels = rows[:, : plane.width * samples * dtype.itemsize].view(dtype)
    return pixels[::-1] if plane.line_size < 0 else pixels


def float_planes(frame: av.VideoFrame) -> np.ndarray:
    """R, G, B and any alpha of a frame of floats, which FFmpeg's scaler would cut off at 1."""
    layout = frame.format
    dtype = np.dtype(f"{'>' if layout.is_big_endian else '<'}f{depth(frame) // 8}")
    if len(frame.planes) > 1:
        planes = [plane_array(frame.planes[part.plane], dtype) for part in layout.components]
    else:
        count = len(layout.components)
        packed = plane_array(frame.planes[0], dtype, count)
        planes = [packed[:, index::count] for index in range(count)]
    planes = planes[:1] * 2 + planes if is_grey(frame) else planes
    values = np.stack(planes).astype(np.float32)
    return np.nan_to_num(values, copy=False, posinf=_LARGEST_HALF, neginf=-_LARGEST_HALF)


def has_alpha(frame: av.VideoFrame) -> bool:
    return frame.format.has_palette or any(part.is_alpha for part in frame.format.components)


def opacity(frame: av.VideoFrame) -> np.ndarray | None:
    """From 0 to 1 for each stored pixel, or None if all are opaque."""
    if not has_alpha(frame):
        return None
    layout, peak = frame.format, 255
    if is_float(frame):
        alpha, peak = float_planes(frame)[3].clip(0, 1), 1
    elif len(frame.planes) == 4:
        peak = 2 ** depth(frame) - 1
        dtype = "u1" if peak == 255 else ">u2" if layout.is_big_endian else "<u2"
        alpha = plane_array(frame.planes[3], np.dtype(dtype))
    else:
        packed = frame if layout.name == "bgra" else converted(frame, format="rgba")
        alpha = plane_array(packed.planes[0], np.dtype(np.uint8), 4)[:, 3::4]
    return None if alpha.min() >= peak else np.divide(alpha, peak, dtype=np.float32)


def with_chroma(frame: av.VideoFrame) -> av.VideoFrame:
    """A limited-range grey frame as YUV, since the scaler takes all grey for full range."""
    if not is_grey(frame) or is_full_range(frame):
        return frame
    full = ColorRange.JPEG  # The same range on both sides leaves the codes alone.
    result = converted(
        frame,
        format="yuv444p16le" if depth(frame) > 8 else "yuv444p",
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


def retagged(frame: av.VideoFrame, range: str | None, matrix: str | None) -> av.VideoFrame:
    """With these options of `Reading` in place of its tags. They do not apply to RGB."""
    if not (range or matrix) or is_rgb(frame):
        return frame
    if range == "limited" and frame.format.name.startswith("yuvj"):  # Full range by its very name.
        name, full = frame.format.name.replace("yuvj", "yuv"), ColorRange.JPEG
        frame = converted(frame, format=name, src_color_range=full, dst_color_range=full)
    if range:
        frame.color_range = color_range(range == "full")
    if matrix:
        frame.colorspace = MATRIX_TAGS[matrix]
    return frame
