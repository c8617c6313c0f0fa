"""How to read a video, which of its frames to take, and how to pair them with a reference's."""

import builtins
import math
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, NamedTuple, Self

from torchvqa.video.reading.frames import is_pixel_format
from torchvqa.video.reading.hardware import check_hwaccel

MOST_PIXELS = 8192 * 8192  # In one frame. A larger one is refused before it is allocated.

_SIZES = ("size", "scale")
_CHOICES: dict[str, tuple[Any, ...]] = {
    "pair": ("auto", "order", "time"),
    "align": (None, "video", "audio"),
    "hdr": ("auto", "pu21", "tonemap", "coded"),
    **dict.fromkeys(("range", "reference_range"), (None, "limited", "full")),
    **dict.fromkeys(("matrix", "reference_matrix"), (None, "bt601", "bt709", "bt2020")),
    **dict.fromkeys(("deinterlace", "film_grain"), (True, False)),
}


class Box(NamedTuple):
    """A part of a frame, in pixels, in the order of FFmpeg's crop filter."""

    width: int
    height: int
    x: int = 0
    y: int = 0

    @classmethod
    def parse(cls, text: str) -> Self:
        if not (isinstance(text, str) and re.fullmatch(r"(0*[1-9]\d*:){2}\d+:\d+", text)):
            raise ValueError(f"a crop must be W:H:X:Y in pixels, auto or none; got {text!r}")
        return cls(*map(int, text.split(":")))

    def scaled(self, across: float, down: float) -> Self:
        width, height = max(1, round(self.width * across)), max(1, round(self.height * down))
        return type(self)(width, height, int(self.x * across), int(self.y * down))

    def __str__(self) -> str:
        return ":".join(map(str, self))


def parse_offset(offset: int | str) -> tuple[float, bool]:
    """The amount, and whether it counts frames rather than seconds."""
    found = re.fullmatch(r"([-+]?\d{1,9})|([-+]?(?:\d{1,9}\.?\d*|\.\d+))s", str(offset))
    if found is None:
        raise ValueError(
            f"offset must be frames such as 12, or seconds such as -0.5s; got {offset!r}"
        )
    return float(found[1] or found[2]), bool(found[1])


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
        pair: ``"auto"`` follows the timestamps and then the pictures, through dropped and repeated
            frames. ``"order"`` and ``"time"`` go by that alone.
        align: Find the time offset between the two from their pictures or their sound.
        offset: Set that offset: the video starts this many frames into the reference, or with a
            string such as ``"1.5s"`` this many seconds. It is negative if the video starts first.
        hwaccel: Decode on this kind of device, such as ``"cuda"`` or ``"cuda:1"``. A file that it
            cannot take is decoded in software, with a warning.
        crop: Keep ``"W:H:X:Y"`` of the frame as it is shown, or with ``"auto"`` what is inside any
            bars. By default bars go only where that makes a pair fit; ``"none"`` keeps them.
        reference_crop: The same for the reference, like the other fields that start so.
        deinterlace: Deinterlace whichever file is marked as interlaced or shows combing, or
            recover its film if it is telecined.
        range: ``"limited"`` or ``"full"``, in place of what the file says.
        matrix: ``"bt601"``, ``"bt709"`` or ``"bt2020"``, in place of what the file says. For
            RGB, it is the one that makes luma.
        hdr: ``"pu21"`` compares light in the PU21 encoding, ``"tonemap"`` converts HDR to SDR and
            ``"coded"`` converts nothing. ``"auto"`` converts only what would otherwise mislead.
        film_grain: False decodes AV1 without the grain that its decoder would add.
        scale: Scale the video and its reference to this ``(width, height)`` for every metric.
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
    offset: int | str | None = None
    hwaccel: str | None = None
    crop: str | None = None
    reference_crop: str | None = None
    deinterlace: bool = False
    range: Literal["limited", "full"] | None = None
    reference_range: Literal["limited", "full"] | None = None
    matrix: Literal["bt601", "bt709", "bt2020"] | None = None
    reference_matrix: Literal["bt601", "bt709", "bt2020"] | None = None
    hdr: Literal["auto", "pu21", "tonemap", "coded"] = "auto"
    film_grain: bool = True
    scale: tuple[int, int] | None = None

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
        for name in _SIZES:
            if (size := getattr(self, name)) is not None:
                is_pair = isinstance(size, Sequence) and len(size) == 2
                if not (is_pair and all(isinstance(n, int) and n > 0 for n in size)):
                    raise ValueError(f"{name} must be (width, height), got {size!r}")
                object.__setattr__(self, name, tuple(size))
        if self.scale and math.prod(self.scale) > MOST_PIXELS:
            raise ValueError(f"scale may have at most 8192×8192 pixels in all, got {self.scale}")
        if self.pix_fmt is not None and not is_pixel_format(self.pix_fmt):
            raise ValueError(f"unknown pixel format {self.pix_fmt!r}; try yuv420p or yuv420p10le")
        if self.fps is not None and not (math.isfinite(self.fps) and 0.001 <= self.fps <= 100_000):
            raise ValueError(f"fps must be a positive number, got {self.fps}")
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                *others, last = (str(choice) for choice in choices if choice is not None)
                raise ValueError(f"{name} must be {', '.join(others)} or {last}, got {value!r}")
        for crop in (self.crop, self.reference_crop):
            if crop is not None and crop not in ("auto", "none"):
                Box.parse(crop)
        if self.offset is not None:
            parse_offset(self.offset)
            if self.align:
                raise ValueError("offset sets what align would find, so give only one of them")
        if self.hwaccel is not None:
            check_hwaccel(self.hwaccel)

    @property
    def of_reference(self) -> Self:
        return replace(
            self,
            stream=self.reference_stream,
            crop=self.reference_crop,
            range=self.reference_range,
            matrix=self.reference_matrix,
        )

    @property
    def is_aligned(self) -> bool:
        """Whether the two need not start together."""
        return self.align is not None or self.offset is not None

    @property
    def stop(self) -> int | None:
        """One past the last frame to take."""
        return self.frames and self.start + (self.frames - 1) * self.every + 1

    @property
    def _chosen(self) -> builtins.range:
        """The numbers of the frames to take, however long the video is."""
        return range(self.start, self.stop or sys.maxsize, self.every)

    def count(self, total: int | None) -> int | None:
        """How many frames are taken from a video of this length."""
        return len(range(total)[self.start : self.stop : self.every]) if total else self.frames

    def changes(self) -> dict[str, Any]:
        """The fields that bear on a score and are not at their defaults, as plain data."""
        values = {f.name: v for f in fields(self) if (v := getattr(self, f.name)) != f.default}
        values.pop("hwaccel", None)
        return values | {name: list(values[name]) for name in _SIZES if name in values}
