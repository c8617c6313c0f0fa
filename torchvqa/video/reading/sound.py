"""Decoding the start of a file's sound."""

from contextlib import ExitStack, closing, suppress

import av
import numpy as np

from torchvqa.storage.locations import Location
from torchvqa.storage.names import Readable
from torchvqa.video.lifetime import freeing_codecs
from torchvqa.video.reading.containers import open_container
from torchvqa.video.reading.streams.foreign import ForeignFile
from torchvqa.video.reading.streams.playlists import periods_of
from torchvqa.video.reading.streams.segments import JoinedSegments


@freeing_codecs()
def first_sound(path: str, seconds: float) -> tuple[list[np.ndarray], float, int]:
    """The opening of the first track as pieces of mono, its start time and its sample rate."""
    pieces: list[np.ndarray] = []
    start, rate, length = 0.0, 0, 0
    with ExitStack() as opened:
        parts = periods_of(path, 0, lambda note: None)
        pipe: Readable | None = None
        if parts:
            pipe = opened.enter_context(closing(JoinedSegments(parts[0])))
        elif isinstance(path, Location):
            pipe = opened.enter_context(ForeignFile(path))
        container = opened.enter_context(open_container(path, pipe=pipe))
        opened.enter_context(suppress(av.FFmpegError, ValueError))
        for frame in container.decode(audio=0) if container.streams.audio else ():
            if not pieces:
                start, rate = frame.time or 0.0, frame.sample_rate
            if frame.sample_rate != rate or length > seconds * rate:
                break
            pieces.append(_mono(frame))
            length += frame.samples
    return pieces, start, rate


def _mono(frame: av.AudioFrame) -> np.ndarray:
    """Mixed here, since PyAV's resampler keeps its threads until the garbage collector runs."""
    samples = frame.to_ndarray()
    channels = samples if frame.format.is_planar else samples.reshape(frame.samples, -1).T
    peak = 1 if samples.dtype.kind == "f" else 2 ** (frame.format.bits - 1)
    return channels.mean(0, dtype=np.float32) / np.float32(peak)
