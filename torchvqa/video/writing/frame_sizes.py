"""How many bytes each frame of a video costs at one quantiser."""

from fractions import Fraction
from itertools import chain, islice
from typing import NamedTuple

import av

from torchvqa.video.lifetime import freeing_codecs
from torchvqa.video.options import Reading
from torchvqa.video.reading.opening import open_video
from torchvqa.video.reading.source import PathLike
from torchvqa.video.writing.encoding import Encoding, peek
from torchvqa.video.writing.pictures import pictures_of
from torchvqa.video.writing.round_trip import IS_SLICE

_RATE = Fraction(25)  # It has no bearing on the sizes at a constant quantiser.


class FrameSizes(NamedTuple):
    """In bytes, of the frames that are coded on their own (I) and from earlier ones (P)."""

    intra: list[int]
    predicted: list[int]
    pixels: int


@freeing_codecs()
def frame_sizes(path: PathLike, quantiser: int, reading: Reading) -> FrameSizes:
    """Encode a video as H.264 with no B-frames. The stream's headers are not counted."""
    with open_video(path, reading) as source:
        chosen = islice(source, reading.start, reading.stop, reading.every)
        first, pictures = peek(pictures_of(source, chosen))
        width, height = (side + side % 2 for side in first.size)
        encoder = av.CodecContext.create("libx264", "w")
        Encoding().configure(encoder, first.fitted((width, height)), _RATE)
        others = {key: value for key, value in encoder.options.items() if key != "crf"}
        encoder.options, encoder.max_b_frames = others | {"qp": str(quantiser)}, 0
        frames = (p.fitted((width, height)).to_frame(i, _RATE) for i, p in enumerate(pictures))
        sizes = FrameSizes([], [], width * height)
        for frame in chain(frames, [None]):
            for packet in encoder.encode(frame):
                kind = sizes.intra if packet.is_keyframe else sizes.predicted
                kind.append(_slice_bytes(bytes(packet)))
    return sizes


def _slice_bytes(packet: bytes) -> int:
    return sum(len(unit) for unit in packet.split(b"\x00\x00\x01")[1:] if IS_SLICE["h264"](unit[0]))
