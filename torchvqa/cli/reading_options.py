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


class Range(StrEnum):
    limited = "limited"
    full = "full"


class Matrix(StrEnum):
    bt601 = "bt601"
    bt709 = "bt709"
    bt2020 = "bt2020"


class Hdr(StrEnum):
    auto = "auto"
    pu21 = "pu21"
    tonemap = "tonemap"
    coded = "coded"


Size = Annotated[
    str | None,
    typer.Option(
        "--size", metavar="WxH", help="The frame size of raw video. Default: from the file's name."
    ),
]
Scale = Annotated[
    str | None,
    typer.Option(
        metavar="WxH", help="Scale both files to this size first, as to 1920x1080 for VMAF."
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
        help="How to pair frames. auto follows the timestamps and then the pictures.",
    ),
]
AlignOption = Annotated[
    Align | None, typer.Option("--align", help="Find the time offset from pictures or sound.")
]
Crop = Annotated[
    str | None,
    typer.Option(
        metavar="W:H:X:Y|auto|none",
        help="The part of the frame to keep. Default: bars go if that makes the pair fit.",
    ),
]
Deinterlace = Annotated[
    bool, typer.Option("--deinterlace", help="Deinterlace whichever file is interlaced.")
]
RangeOption = Annotated[Range | None, typer.Option(help="In place of the file's range tag.")]
MatrixOption = Annotated[Matrix | None, typer.Option(help="In place of the file's matrix tag.")]
HdrOption = Annotated[
    Hdr,
    typer.Option(
        help="pu21 compares light in a perceptual encoding, and tonemap converts to SDR. "
        "auto converts only what would otherwise mislead."
    ),
]
FilmGrain = Annotated[bool, typer.Option(help="Let the AV1 decoder add its synthesised grain.")]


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
