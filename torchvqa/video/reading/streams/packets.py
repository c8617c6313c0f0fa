"""A stream's packets, and the signs that its file is damaged or was cut off."""

from array import array
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import av
from av.container import InputContainer
from av.video.stream import VideoStream

from torchvqa.video.reading.streams.transport import ends_midway, excusing_joins

_STATES_DURATION = ("matroska", "mov")


@dataclass
class Tally:
    """The size of each packet so far, and whether those are all."""

    sizes: "array[int]"
    has_ended: bool = False


def packets(
    stream: VideoStream, period: float, tally: Tally, on_damage: Callable[[], None]
) -> Iterator["av.Packet[VideoStream] | None"]:
    """And then the ``None`` that drains the decoder."""
    container = stream.container
    assert isinstance(container, InputContainer)
    end_time, end_byte, places = 0.0, 0, deque[int](maxlen=30)
    read, is_transport = container.demux(), container.format.name == "mpegts"
    try:
        for packet in excusing_joins(read, stream.index) if is_transport else read:
            if packet.pts is not None and packet.time_base:
                end = (packet.pts + (packet.duration or 0)) * float(packet.time_base)
                end_time = max(end_time, end)
            if packet.stream_index == stream.index and packet.size:
                end_byte = (packet.pos or 0) + packet.size
                places += [packet.pos] if is_transport and packet.pos else []
                tally.sizes.append(packet.size)
                if packet.is_corrupt:
                    on_damage()
                yield packet  # type: ignore[misc]
    except (av.FFmpegError, IndexError):  # The latter is a stream that appears midway.
        on_damage()
    # These formats end in silence where they were cut off.
    size, duration = container.size or 0, (container.duration or 0) / av.time_base
    if container.format.name == "yuv4mpegpipe":
        is_cut = size > end_byte + len("FRAME\n")
    elif container.format.name.startswith(_STATES_DURATION):
        is_cut = end_time < 0.98 * duration - 2.5 * period
    else:
        is_cut = ends_midway(size, [*places])
    if is_cut:
        on_damage()
    tally.has_ended = True
    yield None
