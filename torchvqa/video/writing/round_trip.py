"""Encoding pictures and decoding them again in memory, with optional packet loss between."""

import random
import re
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from itertools import chain
from typing import cast

import av
from av.video.codeccontext import VideoCodecContext

from torchvqa.video.reading.formats import Orientation
from torchvqa.video.reading.frames import Frame
from torchvqa.video.writing.encoding import ENCODERS, Encoding, opening_encoder, peek
from torchvqa.video.writing.pictures import Picture

_DECODERS = {"h265": "hevc", "mpeg2": "mpeg2video", "vp9": "vp9", "av1": "libdav1d"}

# Both formats are runs of units after a start code, whose next byte tells a slice from a header.
# FFmpeg conceals lost slices in these two only.
_UNIT_START = re.compile(b"(?=\x00\x00\x01)")
IS_SLICE: dict[str, Callable[[int], bool]] = {
    "h264": lambda code: code & 0x1F in (1, 5),
    "mpeg2": lambda code: 0x01 <= code <= 0xAF,
}


def transmit(
    pictures: Iterable[Picture],
    encoding: Encoding,
    *,
    rate: Fraction = Fraction(25),
    loss: float | None = None,
    seed: int = 0,
) -> Iterator[Picture]:
    """The pictures as a receiver decodes them: as many, and of the same size, whatever that is.

    With a ``loss``, even of 0, each row of macroblocks is a slice and there are no B-frames. Each
    slice is dropped with that probability, except in the first frame and the last one left of any
    frame. For one seed, a higher loss drops the same slices and more.
    """
    first, pictures = peek(pictures)
    least = ENCODERS[encoding.codec].least_side
    width, height = (max(least, side + side % 2) for side in first.size)
    encoder = cast(VideoCodecContext, av.CodecContext.create(ENCODERS[encoding.codec].library, "w"))
    encoding.configure(encoder, first.fitted((width, height)), rate)
    if loss is not None:
        encoder.max_b_frames = 0
        if encoding.codec == "h264":  # MPEG-2 slices never span rows anyway.
            encoder.options |= {"x264-params": f"slice-max-mbs={-(-width // 16)}"}
    with opening_encoder(encoding):
        encoder.open()
    decoder = cast(
        VideoCodecContext, av.CodecContext.create(_DECODERS.get(encoding.codec, "h264"), "r")
    )
    decoder.thread_count = 1  # Concealment is only repeatable on one thread.

    frames = (p.fitted((width, height)).to_frame(i, rate) for i, p in enumerate(pictures))
    for packet in _received(_sent(encoder, frames), encoding.codec, loss, seed):
        for frame in decoder.decode(packet):
            picture = Picture.from_frame(Frame(frame), Orientation())
            yield picture.fitted(first.size, matrix=first.matrix)


def _sent(encoder: VideoCodecContext, frames: Iterable[av.VideoFrame]) -> Iterator[bytes]:
    for frame in chain(frames, [None]):
        yield from map(bytes, encoder.encode(frame))


def _received(
    sent: Iterable[bytes], codec: str, loss: float | None, seed: int
) -> Iterator["av.Packet[av.stream.Stream] | None"]:
    chance = random.Random(seed)
    for index, data in enumerate(sent):
        kept = _drop_slices(data, IS_SLICE[codec], loss, chance) if loss and index else data
        # A packet made from bytes lacks the zeroed padding that decoders may read into.
        packet = av.Packet(len(kept))
        packet.update(kept)
        yield packet
    yield None


def _drop_slices(
    data: bytes, is_slice: Callable[[int], bool], loss: float, chance: random.Random
) -> bytes:
    units = _UNIT_START.split(data)
    luck = {
        i: chance.random() for i, unit in enumerate(units) if len(unit) > 3 and is_slice(unit[3])
    }
    # A frame with no slice at all would vanish, and shift every later frame against the reference.
    threshold = min(loss, max(luck.values(), default=0))
    return b"".join(unit for i, unit in enumerate(units) if luck.get(i, 1) >= threshold)
