"""Encoding with the codecs inside PyAV."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain
from typing import Literal, cast

import av
from av.video.codeccontext import VideoCodecContext
from av.video.reformatter import ColorRange
from av.video.stream import VideoStream
from torch import Tensor

from torchvqa.files import staged
from torchvqa.runtime.locks import ForkSafeLock
from torchvqa.video.lifetime import freeing_codecs
from torchvqa.video.reading.source import PathLike
from torchvqa.video.writing.pictures import Picture

Codec = Literal["h264", "h265", "mpeg2", "vp9", "av1", "lossless"]

_ENVIRONMENT = ForkSafeLock()


@dataclass(frozen=True)
class _Encoder:
    library: str
    levels: range  # From the finest quantiser to the coarsest.
    default: int
    options: dict[str, str]  # "{level}" stands for the quantiser.
    least_side: int = 2


# One thread each, since several encoders' output depends on how many they have.
ENCODERS: dict[str, _Encoder] = {
    # Without the last option, x264's AVX-512 code gives other bits from run to run at some widths.
    "h264": _Encoder(
        "libx264",
        range(52),
        23,
        {"crf": "{level}", "preset": "veryfast", "x264opts": "cpu-independent=1"},
    ),
    "h265": _Encoder(
        "libx265",
        range(52),
        28,
        {
            "crf": "{level}",
            "preset": "veryfast",
            "x265-params": "log-level=none:pools=none:frame-threads=1",
        },
        least_side=16,
    ),
    "mpeg2": _Encoder("mpeg2video", range(1, 32), 4, {"qmin": "{level}", "qmax": "{level}"}),
    "vp9": _Encoder("libvpx-vp9", range(64), 32, {"crf": "{level}", "b": "0", "cpu-used": "5"}),
    "av1": _Encoder(
        "libsvtav1",
        range(1, 64),
        35,
        {"crf": "{level}", "preset": "10", "svtav1-params": "lp=1"},
        least_side=64,
    ),
    "lossless": _Encoder("libx264", range(1), 0, {"qp": "0", "preset": "ultrafast"}),
}


@dataclass(frozen=True)
class Encoding:
    """A codec and its settings.

    Attributes:
        level: The constant rate factor, or MPEG-2's quantiser. Higher is worse.
        keyframe_interval: 1 codes every frame on its own.
        bitrate: For H.264, megabits a second in place of a level.
        interlaced: For H.264, code each frame as two fields, the top one first.
    """

    codec: Codec = "h264"
    level: int | None = None
    keyframe_interval: int | None = None
    bitrate: float | None = None
    interlaced: bool = False

    def __post_init__(self) -> None:
        if self.codec not in ENCODERS:
            raise ValueError(f"codec must be one of {', '.join(ENCODERS)}, got {self.codec!r}")
        levels = ENCODERS[self.codec].levels
        if self.level is not None and self.level not in levels:
            raise ValueError(
                f"the level of {self.codec} must be from {levels[0]} to {levels[-1]}, "
                f"got {self.level!r}"
            )
        if self.keyframe_interval is not None and self.keyframe_interval < 1:
            raise ValueError(f"keyframe_interval must be at least 1, got {self.keyframe_interval}")

    def takes(self, size: tuple[int, int]) -> bool:
        """Whether the codec can hold pictures of this size."""
        fits = size[0] % 2 == size[1] % 2 == 0 and min(size) >= ENCODERS[self.codec].least_side
        return fits or self.codec == "lossless"

    def configure(self, context: VideoCodecContext, first: Picture, rate: Fraction) -> None:
        encoder = ENCODERS[self.codec]
        width, height = first.size
        if not self.takes(first.size):
            raise ValueError(
                f"{self.codec} needs an even width and height of at least {encoder.least_side}, "
                f"got {width}×{height}"
            )
        level = encoder.default if self.level is None else self.level
        context.options = {key: text.format(level=level) for key, text in encoder.options.items()}
        if self.bitrate is not None:
            # A buffer of a fifth of a second holds the rate even in a short recording.
            bits = round(self.bitrate * 1e6)
            rates = {"b": bits, "maxrate": bits, "bufsize": bits // 5}
            del context.options["crf"]
            context.options |= {key: str(value) for key, value in rates.items()}
        if self.interlaced:
            context.options |= {"flags": "+ildct+ilme", "x264-params": "tff=1"}
        context.width, context.height = width, height
        context.pix_fmt = "yuv444p" if width % 2 or height % 2 else "yuv420p"
        context.color_range, context.colorspace = ColorRange.MPEG, first.matrix
        context.time_base, context.framerate, context.thread_count = 1 / rate, rate, 1
        if self.keyframe_interval is not None:
            context.gop_size = self.keyframe_interval


def write_video(
    path: PathLike,
    video: Tensor,
    *,
    codec: Codec = "h264",
    level: int | None = None,
    fps: float | Fraction = 25,
) -> None:
    """Encode ``(T, C, H, W)`` video-range luma or RGB as 8-bit 4:2:0, replacing any such file.

    Args:
        path: Its extension picks the container; ``.mkv`` takes every codec.
        video: Floats from 0 to 1, or ``uint8``, of even width and height unless lossless.
        codec: ``"lossless"`` is H.264 that keeps the 8-bit planes exactly.
        level: The constant rate factor, or MPEG-2's quantiser. Higher is worse.
        fps: Frames a second.
    """
    if video.ndim != 4 or video.shape[1] not in (1, 3):
        raise ValueError(f"the video must be (T, 1 or 3, H, W), got {tuple(video.shape)}")
    if not fps > 0:
        raise ValueError(f"fps must be positive, got {fps}")
    rate = Fraction(fps).limit_denominator(1001)
    write_pictures(path, map(Picture.from_tensor, video), Encoding(codec, level), rate)


@freeing_codecs()
def write_pictures(
    path: PathLike, pictures: Iterable[Picture], encoding: Encoding, rate: Fraction
) -> None:
    """Encode to a file, which appears only once it is whole."""
    first, pictures = peek(pictures)
    try:
        with staged(path) as temporary, av.open(f"file:{temporary}", "w") as container:
            stream = cast(VideoStream, container.add_stream(ENCODERS[encoding.codec].library, rate))
            encoding.configure(stream.codec_context, first, rate)
            with opening_encoder(encoding):
                container.start_encoding()
            for index, picture in enumerate(pictures):
                container.mux(stream.encode(picture.to_frame(index, rate)))
            container.mux(stream.encode(None))
    except av.FFmpegError as error:
        raise ValueError(f"cannot write {encoding.codec} to {path}: {error.strerror}") from error


@contextmanager
def opening_encoder(encoding: Encoding) -> Iterator[None]:
    """Open an encoder in this block, so that SVT-AV1 leaves the process as it was."""
    if encoding.codec != "av1":
        yield
        return
    with _without_banner(), _keeping_priority():
        yield


@contextmanager
def _without_banner() -> Iterator[None]:
    """SVT-AV1 prints its settings unless an environment variable, read as it opens, says not to."""
    with _ENVIRONMENT:
        if "SVT_LOG" in os.environ:
            yield
            return
        os.environ["SVT_LOG"] = "1"
        try:
            yield
        finally:
            del os.environ["SVT_LOG"]


@contextmanager
def _keeping_priority() -> Iterator[None]:
    """For root, SVT-AV1 gives the calling thread real-time priority and leaves it so.

    Later threads and child processes inherit it, and one that spins while it waits can then starve
    the others.
    """
    if not hasattr(os, "sched_getscheduler"):
        yield
        return
    before = os.sched_getscheduler(0), os.sched_getparam(0)
    try:
        yield
    finally:
        if (os.sched_getscheduler(0), os.sched_getparam(0)) != before:
            os.sched_setscheduler(0, *before)


def peek(pictures: Iterable[Picture]) -> tuple[Picture, Iterator[Picture]]:
    """The first picture, and all of them."""
    iterator = iter(pictures)
    first = next(iterator, None)
    if first is None:
        raise ValueError("the video has no frames")
    return first, chain([first], iterator)
