"""Bringing frames to one size, pixel format and range with FFmpeg's scaler."""

import av
from av.video.reformatter import ColorRange, Interpolation, VideoReformatter

from torchvqa.video.reading.formats import UNTAGGED, Size, matrix_tag
from torchvqa.video.reading.frames import Frame, converted

BICUBIC = Interpolation.BICUBIC | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT


class Scaler:
    """Converts the frames that do not have this format already.

    Args:
        size: As it is stored; None leaves each frame's own.
        matrix: The one to assume for untagged YUV that becomes RGB.
    """

    def __init__(
        self, name: str, size: Size | None, *, full_range: bool, matrix: str | None = None
    ) -> None:
        self._name, self._size, self._is_full, self._matrix = name, size, full_range, matrix
        self._reformatter = VideoReformatter()

    def __call__(self, frame: Frame) -> Frame:
        own = frame.format
        size = self._size or (own.width, own.height)
        is_same = own.name.replace("yuvj", "yuv") == self._name.replace("yuvj", "yuv")
        if is_same and (own.width, own.height, own.is_full_range) == (*size, self._is_full):
            return frame
        # Grey is written as it is only when the scaler is told that nothing is limited.
        as_is = self._name.startswith("gray") and own.is_full_range == self._is_full
        is_untagged = own.matrix_tag == UNTAGGED and own.kind != "rgb"
        scaled = self._reformatter.reformat(
            frame.on_host if as_is else with_chroma(frame),
            *size,
            self._name,
            interpolation=BICUBIC,
            src_colorspace=matrix_tag(self._matrix) if self._matrix and is_untagged else None,
            src_color_range=color_range(as_is or own.is_full_range),
            dst_color_range=color_range(as_is or self._is_full),
            threads=1,
        )
        return frame.derived(scaled)


def color_range(full: bool) -> ColorRange:
    return ColorRange.JPEG if full else ColorRange.MPEG


def with_chroma(frame: Frame) -> av.VideoFrame:
    """A limited-range grey frame as YUV, since the scaler takes all grey for full range."""
    if frame.format.kind != "grey" or frame.format.is_full_range:
        return frame.on_host
    depth = frame.format.depth
    result = _repacked(frame.on_host, f"yuv444p{depth}le" if depth > 8 else "yuv444p")
    result.color_range = ColorRange.MPEG
    return result


def retagged(frame: Frame, range: str | None, matrix: str | None) -> Frame:
    """With these options of `Reading` in place of its tags."""
    if not (range or matrix):
        return frame
    if frame.format.kind == "rgb":
        is_limited = None if range is None else range == "limited"
        return frame.tagged(matrix=matrix and matrix_tag(matrix), is_limited=is_limited)
    decoded, name = frame.on_host, frame.format.name
    if range == "limited" and name.startswith("yuvj"):  # Full range by its very name.
        decoded = _repacked(decoded, name.replace("yuvj", "yuv"))
    if range:
        decoded.color_range = color_range(range == "full")
    if matrix:
        decoded.colorspace = matrix_tag(matrix)
    return frame.derived(decoded)


def _repacked(frame: av.VideoFrame, name: str) -> av.VideoFrame:
    """The same range on both sides leaves the codes alone."""
    full = ColorRange.JPEG
    return converted(frame, format=name, src_color_range=full, dst_color_range=full)
