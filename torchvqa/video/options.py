"""How to read a video, which of its frames to take, and how to pair them with a reference's."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, Self

import av

from torchvqa.video.reading.hardware import check_hwaccel

MOST_PIXELS = 8192 * 8192  # In one frame. A larger one is refused before it is allocated.


@dataclass(frozen=True, kw_only=True)
class Reading:
    """What a file does not say about itself, and what to take from it.

    Attributes:
        size: The ``(width, height)`` of raw video. By default it is read from the file's name.
        pix_fmt: FFmpeg's name for raw video's layout. By default from the name, or ``yuv420p``.
        fps: The frame rate of raw video or of an image sequence. Without one, it pairs by order.
        stream: Which video stream, counted from 0 and without cover art.
        reference_stream: The same for the reference.
        strict: Refuse a damaged file, rather than use what decodes.
        start: The first frame to take, counted from 0.
        frames: How many to take at most.
        every: Take one frame in this many.
        pair: ``"auto"`` pairs by order at equal frame rates, and by timestamp at unequal ones.
        align: Find the time offset between the two from their pictures or their sound.
        hwaccel: Decode on this kind of device, such as ``"cuda"`` or ``"cuda:1"``. A file that it
            cannot take is decoded in software, with a warning.
    """

    size: tuple[int, int] | None = None
    pix_fmt: str | None = None
    fps: float | None = None
    stream: int = 0
    reference_stream: int = 0
    strict: bool = False
    start: int = 0
    frames: int | None = None
    every: int = 1
    pair: Literal["auto", "order", "time"] = "auto"
    align: Literal["video", "audio"] | None = None
    hwaccel: str | None = None

    def __post_init__(self) -> None:
        for name, least in (
            ("stream", 0),
            ("reference_stream", 0),
            ("start", 0),
            ("frames", 1),
            ("every", 1),
        ):
            value = getattr(self, name)
            if (name, value) != ("frames", None) and not (
                isinstance(value, int) and value >= least
            ):
                raise ValueError(f"{name} must be at least {least}, and whole; got {value!r}")
        if self.size is not None:
            if len(self.size) != 2 or not all(isinstance(n, int) and n > 0 for n in self.size):
                raise ValueError(f"size must be (width, height), got {self.size!r}")
            object.__setattr__(self, "size", tuple(self.size))
        if self.pix_fmt is not None and self.pix_fmt not in av.video.format.names:
            raise ValueError(f"unknown pixel format {self.pix_fmt!r}; try yuv420p or yuv420p10le")
        if self.fps is not None and not (math.isfinite(self.fps) and 0.001 <= self.fps <= 100_000):
            raise ValueError(f"fps must be a positive number, got {self.fps}")
        if self.pair not in ("auto", "order", "time"):
            raise ValueError(f"pair must be auto, order or time, got {self.pair!r}")
        if self.align not in (None, "video", "audio"):
            raise ValueError(f"align must be video or audio, got {self.align!r}")
        if self.hwaccel is not None:
            check_hwaccel(self.hwaccel)

    @property
    def of_reference(self) -> Self:
        return replace(self, stream=self.reference_stream)

    @property
    def stop(self) -> int | None:
        """One past the last frame to take."""
        return self.frames and self.start + (self.frames - 1) * self.every + 1

    def count(self, total: int | None) -> int | None:
        """How many frames are taken from a video of this length."""
        return len(range(total)[self.start : self.stop : self.every]) if total else self.frames

    def changes(self) -> dict[str, Any]:
        """The fields that bear on a score and are not at their defaults, as plain data."""
        values = {f.name: v for f in fields(self) if (v := getattr(self, f.name)) != f.default}
        values.pop("hwaccel", None)
        return values | ({"size": list(self.size)} if self.size else {})
