"""Opening a file and decoding its frames, with a reason for every failure."""

import math
import os
from collections.abc import Iterator
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Self

import av
from av.container import InputContainer
from av.stream import Disposition
from av.video.stream import VideoStream

from torchvqa.errors import VideoError

PathLike = str | os.PathLike[str]

# FFmpeg draws text files as pictures of a terminal.
_TEXT_FORMATS = {"tty", "bin", "xbin", "adf", "idf"}


class VideoSource:
    """The frames of a local file's first video stream, to be iterated once.

    Attributes:
        first: The first frame, which sets the size and the pixel format.
        rate: Frames a second, if the file says.
        pixel_aspect: A stored pixel's width over its height.
        expected_frames: The header's frame count, if it has one. It may be wrong.
        damaged: Whether the decoder has reported an error so far.
        decoded: How many frames it has given so far.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = os.fspath(path)
        self.damaged = False
        self.decoded = 0
        self._container = _open(self.path)
        try:
            stream = _video_stream(self._container, self.path)
            self.rate: Fraction | None = stream.guessed_rate or stream.average_rate
            self.pixel_aspect = float(stream.sample_aspect_ratio or 1)
            self.expected_frames = stream.frames or None
            self._frames = self._decode(stream)
            first = next(self._frames, None)
            if first is None:
                raise VideoError(f"{self.path}: no frame could be decoded")
        except BaseException:
            self.close()
            raise
        self.first = first

    def __iter__(self) -> Iterator[av.VideoFrame]:
        return chain([self.first], self._frames)

    def timed(self) -> Iterator[tuple[float, av.VideoFrame]]:
        """Each frame with its time since the first, in seconds, which always rises.

        Containers round times, often to a millisecond; that is undone. Where a time is missing or
        jumps back, as it does in a raw stream or in joined ones, the frame rate stands in.
        """
        period, start, last = 1 / float(self.rate or 25), None, -math.inf
        for frame in self:
            expected = max(last + period, 0)
            stamp = frame.time if frame.pts is not None else None
            if stamp is not None and (start is None or stamp - start <= last):
                start = stamp - expected
            time = expected if stamp is None or start is None else stamp - start
            on_grid = round(time / period) * period
            last = on_grid if abs(time - on_grid) < 0.0011 and on_grid > last else time
            yield last, frame

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._container.close()

    def _decode(self, stream: VideoStream) -> Iterator[av.VideoFrame]:
        stream.thread_type = "AUTO"
        for packet in self._packets(stream):
            try:
                frames = stream.codec_context.decode(packet)
            except av.FFmpegError:
                self.damaged = True
                continue
            for frame in frames:
                self.damaged |= frame.is_corrupt
                self.decoded += 1
                yield frame

    def _packets(self, stream: VideoStream) -> Iterator["av.Packet[VideoStream] | None"]:
        """The stream's packets, then the ``None`` that drains the decoder."""
        try:
            for packet in self._container.demux(stream):
                self.damaged |= packet.is_corrupt
                if packet.size:
                    yield packet
        except av.FFmpegError:
            self.damaged = True
        yield None


def _open(name: str) -> InputContainer:
    path = Path(name)
    try:
        if path.is_dir():
            raise VideoError(f"{name}: is a folder, not a video file")
        if path.stat().st_size == 0 and path.is_file():
            raise VideoError(f"{name}: the file is empty")
        # The prefix keeps a name with a colon from being read as a URL, and the whitelist keeps a
        # playlist from opening one.
        options = {"protocol_whitelist": "file", "pattern_type": "none"}
        return av.open(f"file:{path.absolute()}", options=options, metadata_errors="replace")
    except FileNotFoundError as error:
        cause = "no such file" if not path.exists() else "a file that it refers to is missing"
        raise VideoError(f"{name}: {cause}") from error
    except PermissionError as error:
        raise VideoError(f"{name}: permission denied") from error
    except av.FFmpegError as error:
        raise VideoError(f"{name}: not a video file, or its header is damaged") from error
    except OSError as error:
        raise VideoError(f"{name}: {error.strerror}") from error


def _video_stream(container: InputContainer, name: str) -> VideoStream:
    if container.format.name in _TEXT_FORMATS:
        raise VideoError(f"{name}: a text file, not a video")
    for stream in container.streams.video:
        if not stream.disposition & Disposition.attached_pic:
            if stream.codec_context is None:
                raise VideoError(f"{name}: there is no decoder for its video codec")
            return stream
    only_cover = ", only cover art" if container.streams.video else ""
    raise VideoError(f"{name}: the file has no video stream{only_cover}")
