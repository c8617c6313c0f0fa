"""The options that say how to read videos, which several commands share."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from torchvqa.cli import options, terminal

if TYPE_CHECKING:
    from torchvqa.video import Reading


class Pair(StrEnum):
    auto = "auto"
    order = "order"
    time = "time"


class Align(StrEnum):
    video = "video"
    audio = "audio"


Size = Annotated[
    str | None,
    typer.Option(
        "--size", metavar="WxH", help="The frame size of raw video. Default: from the file's name."
    ),
]
PixFmt = Annotated[
    str | None,
    typer.Option(
        "--pix-fmt",
        help="The pixel format of raw video. Default: from the file's name, or yuv420p.",
    ),
]
Fps = Annotated[
    float | None, typer.Option("--fps", help="The frame rate of raw video and image sequences.")
]
Stream = Annotated[int, typer.Option(min=0, help="Which video stream, counted from 0.")]
Strict = Annotated[bool, typer.Option("--strict", help="Refuse a damaged file.")]
Hwaccel = Annotated[
    str | None,
    typer.Option("--hwaccel", metavar="KIND[:DEVICE]", help="Decode on a device, such as cuda."),
]
Start = Annotated[int, typer.Option("--start", min=0, help="The first frame, counted from 0.")]
Frames = Annotated[int | None, typer.Option("--frames", min=1, help="The most frames to take.")]
Every = Annotated[int, typer.Option("--every", min=1, help="Take one frame in this many.")]
PairOption = Annotated[
    Pair,
    typer.Option(
        "--pair",
        help="How to pair frames. auto pairs by order if the rates are equal, or else by time.",
    ),
]
AlignOption = Annotated[
    Align | None, typer.Option("--align", help="Find the time offset from pictures or sound.")
]


def make_reading(size: str | None, **others: Any) -> "Reading":
    dimensions = None if size is None else options.parse_size(size)
    from torchvqa.video import Reading
    from torchvqa.video.pairing.sound_offset import check_sound_tools

    plain: dict[str, Any] = {
        key: value.value if isinstance(value, StrEnum) else value for key, value in others.items()
    }
    with terminal.stopping(terminal.MISUSED):
        if plain.get("align") == "audio":
            check_sound_tools()
        return Reading(size=dimensions, **plain)
