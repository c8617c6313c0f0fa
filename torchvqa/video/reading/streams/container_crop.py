"""The crop that a container asks for: MP4's clean aperture, or Matroska's PixelCrop.

PyAV does not show it. FFmpeg copies it into any Matroska header that it writes for the stream,
so one is written to memory and read back.
"""

import io
from collections.abc import Iterator

import av
from av.video.stream import VideoStream

from torchvqa.video.options import Box

_TO_VIDEO = (0x18538067, 0x1654AE6B, 0xAE, 0xE0)  # Segment, Tracks, TrackEntry, Video.
_MARGINS = (0x54CC, 0x54DD, 0x54BB, 0x54AA)  # Left, right, top, bottom.


def container_crop(stream: VideoStream) -> Box | None:
    """The part of the stored frame that is meant to be shown, unless that is all of it."""
    if not stream.container.format.name.startswith(("mov", "matroska")):
        return None
    header = io.BytesIO()
    try:
        with av.open(header, "w", format="matroska") as container:
            container.add_stream_from_template(stream, opaque=True)
            container.start_encoding()
    except (av.FFmpegError, ValueError):  # Matroska cannot hold this codec.
        return None
    content = header.getvalue()
    for name in _TO_VIDEO:
        content = dict(_elements(content)).get(name, b"")
    found = dict(_elements(content))
    left, right, top, bottom = (int.from_bytes(found.get(name, b"")) for name in _MARGINS)
    width, height = stream.width - left - right, stream.height - top - bottom
    is_sound = min(width, height) > 0 and left + right + top + bottom > 0
    return Box(width, height, left, top) if is_sound else None


def _elements(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Each name and content. The leading zeros of a name or a size say how long it is."""
    at = 0
    while at < len(data) - 1:
        sized = at + 9 - data[at].bit_length()
        length = 9 - int.from_bytes(data[sized : sized + 1]).bit_length()
        size = int.from_bytes(data[sized : sized + length]) % 2 ** (7 * length)
        yield int.from_bytes(data[at:sized]), data[sized + length : sized + length + size]
        at = sized + length + size
