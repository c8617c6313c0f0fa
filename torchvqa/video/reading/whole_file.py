"""Reading a whole file into a tensor."""

import operator
import warnings
from collections.abc import Collection
from dataclasses import replace
from itertools import islice

import torch
from torch import Tensor

from torchvqa.errors import VideoError
from torchvqa.ops.facts import Clip
from torchvqa.ops.signals import HdrEncoding, Rendering, hdr_encoding
from torchvqa.runtime.iterators import batched
from torchvqa.storage.names import Input
from torchvqa.video.options import Reading
from torchvqa.video.reading.codes import Coding
from torchvqa.video.reading.color.profiles import in_srgb, profile_notes
from torchvqa.video.reading.formats import title
from torchvqa.video.reading.opening import open_video
from torchvqa.video.reading.pixels import PixelReader
from torchvqa.video.reading.source import VideoSource

_HDR_OUTCOMES = {
    None: "taken as coded, so compare its scores only with those of other such video",
    "tonemap": "tone-mapped to SDR",
    "pu21": "converted to light in the PU21 encoding",
}


def read_video(
    path: Input,
    *,
    rgb: bool = False,
    coded_luma: bool = False,
    frames: int | None = None,
    reading: Reading | None = None,
) -> Tensor:
    """Decode a file to float32 ``(T, 1, H, W)`` video-range luma, turned as a player shows it.

    The whole video is held in memory: 8 MB a frame at 1080p. `torchvqa.score` streams instead.

    Args:
        path: A path or a URL, bytes, an open file, a folder or pattern of numbered images, or
            ``-`` for standard input.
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
    return _read(path, reading, rgb=rgb, coded_luma=coded_luma, converts=True)[0]


def read_clip(path: Input, *, reading: Reading | None = None) -> Clip:
    """Decode a file to RGB as it is coded, with the facts that a metric would be told of the file.

    The arguments and the errors are those of `read_video`.
    """
    reading = reading or Reading()
    video, source = _read(path, reading, rgb=True, coded_luma=False, converts=False)
    times = source.times[reading.start : reading.stop : reading.every]
    facts = replace(source.format.facts, rate=1 / source.period / reading.every, times=times)
    return Clip(video, facts, reading.hdr)


def _read(
    path: Input, reading: Reading, *, rgb: bool, coded_luma: bool, converts: bool
) -> tuple[Tensor, VideoSource]:
    with open_video(path, reading) as source:
        if source.format.profile:
            source.notes += profile_notes(source.format)
            source.apply(in_srgb)
        facts = source.format.facts
        encoding = hdr_encoding(facts, reading.hdr) if converts else None
        reader = PixelReader(
            source.format,
            "rgb" if rgb else "luma",
            size=reading.scale,
            coding=Coding(facts, Rendering(encoding=encoding)),
            coded_luma=coded_luma,
        )
        chosen = islice(source, reading.start, reading.stop, reading.every)
        chunks = [reader.read(group) for group in batched(chosen, 8)]
    if not chunks:
        raise VideoError(f"{source.path}: it ends before frame {reading.start}")
    for message in decoding_warnings(source, reader, encodings=[encoding] * converts):
        warnings.warn(f"{source.path}: {message}", stacklevel=3)
    counts = [len(chunk.values) for chunk in chunks]
    video = torch.empty(sum(counts), 3 if rgb else 1, *reader.size[::-1], dtype=torch.float32)
    for chunk, place in zip(chunks, video.split(counts), strict=True):
        place.copy_(chunk.to_float())
    return video, source


def decoding_warnings(
    source: VideoSource,
    *readers: PixelReader,
    as_fields: bool = False,
    encodings: Collection[HdrEncoding | None] = (None,),
) -> list[str]:
    """What a user should know about a source that has been read, in each of these ``encodings``."""
    messages = []
    if source.damaged:
        messages.append("the file is damaged; only what could be decoded was used")
    messages += source.notes
    if source.format.facts.is_hdr and encodings:
        outcomes = ", and for the other metrics ".join(map(_HDR_OUTCOMES.__getitem__, encodings))
        messages.append(f"this is HDR ({title(source.format.facts.curve)}), {outcomes}")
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
