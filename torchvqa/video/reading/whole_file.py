"""Reading a whole file into a tensor."""

import operator
import warnings
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

import torch
from torch import Tensor

from torchvqa.errors import VideoError
from torchvqa.runtime.iterators import batched
from torchvqa.video.options import Reading
from torchvqa.video.reading.opening import open_video
from torchvqa.video.reading.pixels import PixelReader
from torchvqa.video.reading.rendering import Light, Rendering, light_asked_for
from torchvqa.video.reading.source import PathLike, VideoSource
from torchvqa.video.reading.tags import hdr_curve

_HDR_OUTCOMES = {
    None: "taken as coded, so compare its scores only with those of other such video",
    "tonemap": "tone-mapped to SDR",
    "pu21": "converted to light in the PU21 encoding",
}


def read_video(
    path: PathLike,
    *,
    rgb: bool = False,
    coded_luma: bool = False,
    frames: int | None = None,
    reading: Reading | None = None,
) -> Tensor:
    """Decode a file to float32 ``(T, 1, H, W)`` video-range luma, turned as a player shows it.

    The whole video is held in memory: 8 MB a frame at 1080p. `torchvqa.score` streams instead.

    Args:
        path: A local file, a folder or pattern of numbered images, or ``-`` for standard input.
        rgb: Give ``(T, 3, H, W)`` RGB from 0 to 1.
        coded_luma: Leave full-range luma as it is, rather than map it to video range.
        frames: Stop after this many.
        reading: The layout of raw video, the stream, which frames to take and how to convert them.
            HDR is given as coded unless its ``hdr`` says otherwise.

    Raises:
        VideoError: The file is missing or holds no video that decodes.
    """
    reading = reading or Reading()
    reading = reading if frames is None else replace(reading, frames=operator.index(frames))
    with open_video(path, reading) as source:
        rendering = Rendering(light=light_asked_for(source.first, reading.hdr))
        reader = PixelReader(
            source.first, rgb=rgb, coded_luma=coded_luma, size=reading.scale, rendering=rendering
        )
        chosen = islice(source, reading.start, reading.stop, reading.every)
        chunks = [reader.read(group) for group in batched(chosen, 8)]
    if not chunks:
        raise VideoError(f"{source.path}: it ends before frame {reading.start}")
    for message in decoding_warnings(source, reader, lights=[rendering.light]):
        warnings.warn(f"{source.path}: {message}", stacklevel=2)
    counts = [len(chunk.values) for chunk in chunks]
    video = torch.empty(sum(counts), 3 if rgb else 1, *reader.size[::-1], dtype=torch.float32)
    for chunk, place in zip(chunks, video.split(counts), strict=True):
        place.copy_(chunk.to_float())
    return video


def decoding_warnings(
    source: VideoSource,
    *readers: PixelReader,
    as_fields: bool = False,
    lights: Iterable[Light | None] = (None,),
) -> list[str]:
    """What a user should know about a source that has been read, in each of these ``lights``."""
    messages = []
    if source.damaged:
        messages.append("the file is damaged; only what could be decoded was used")
    messages += source.notes
    if curve := hdr_curve(source.first):
        outcomes = ", and for the other metrics ".join(map(_HDR_OUTCOMES.__getitem__, lights))
        messages.append(f"this is HDR ({curve}), {outcomes}")
    if source.interlaced and not (as_fields or source.deinterlaced):
        messages.append(
            "this is interlaced, and each frame was taken whole; combing on motion passes for "
            "detail or noise, which --deinterlace mends"
        )
    if any(reader.resized for reader in readers):
        messages.append(
            "the frame size changes midway; later frames were scaled to match the first"
        )
    return messages
