"""The options that say how to read videos, which several commands share."""

from dataclasses import dataclass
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


Frames = Annotated[int | None, typer.Option("--frames", min=1, help="The most frames to take.")]
_Stream = Annotated[int, typer.Option(min=0, help="Which video stream, counted from 0.")]
_Crop = Annotated[
    str | None,
    typer.Option(
        metavar="W:H:X:Y|auto|none",
        help="The part of the frame to keep. Default: bars go if that makes the pair fit.",
    ),
]
_Range = Annotated[Range | None, typer.Option(help="In place of the file's range tag.")]
_Matrix = Annotated[
    Matrix | None, typer.Option(help="In place of the file's matrix tag. For RGB, what makes luma.")
]


@dataclass(frozen=True)
class RawOptions:
    """What raw video does not say about itself. Each option is the field of `Reading`."""

    size: Annotated[
        str | None,
        typer.Option(
            metavar="WxH", help="The frame size of raw video. Default: from the file's name."
        ),
    ] = None
    pix_fmt: Annotated[
        str | None,
        typer.Option(
            help="The pixel format of raw video. Default: from the file's name, or yuv420p."
        ),
    ] = None

    def reading(self, **others: Any) -> "Reading":
        values: dict[str, Any] = vars(self).copy()
        values |= {name: each.value for name, each in values.items() if isinstance(each, StrEnum)}
        for name in ("size", "scale"):
            if values.get(name) is not None:
                values[name] = options.parse_size(values[name], f"--{name}")
        from torchvqa.video import Reading
        from torchvqa.video.pairing.sound_offset import check_sound_tools

        with terminal.stopping(terminal.MISUSED):
            if values.get("align") == "audio":
                check_sound_tools()
            return Reading(**values, **others)


@dataclass(frozen=True)
class ReadingOptions(RawOptions):
    """All the fields of `Reading`."""

    fps: Annotated[
        float | None, typer.Option(help="The frame rate of raw video and image sequences.")
    ] = None
    stream: _Stream = 0
    reference_stream: _Stream = 0
    strict: Annotated[bool, typer.Option("--strict", help="Refuse a damaged file.")] = False
    start: Annotated[int, typer.Option(min=0, help="The first frame, counted from 0.")] = 0
    frames: Frames = None
    every: Annotated[int, typer.Option(min=1, help="Take one frame in this many.")] = 1
    pair: Annotated[
        Pair,
        typer.Option(help="How to pair frames. auto follows the timestamps and then the pictures."),
    ] = Pair.auto
    align: Annotated[
        Align | None, typer.Option(help="Find the time offset from pictures or sound.")
    ] = None
    offset: Annotated[
        str | None,
        typer.Option(
            metavar="FRAMES|SECONDSs",
            help="How far into the reference the video starts, such as 12 or -0.5s.",
        ),
    ] = None
    crop: _Crop = None
    reference_crop: _Crop = None
    scale: Annotated[
        str | None,
        typer.Option(
            metavar="WxH", help="Scale both files to this size first, as to 1920x1080 for VMAF."
        ),
    ] = None
    deinterlace: Annotated[
        bool,
        typer.Option(
            "--deinterlace", help="Deinterlace whichever file is interlaced or telecined."
        ),
    ] = False
    range: _Range = None
    reference_range: _Range = None
    matrix: _Matrix = None
    reference_matrix: _Matrix = None
    hdr: Annotated[
        Hdr,
        typer.Option(
            help="pu21 compares light in a perceptual encoding, and tonemap converts to SDR. "
            "auto converts only what would otherwise mislead."
        ),
    ] = Hdr.auto
    film_grain: Annotated[
        bool, typer.Option(help="Let the AV1 decoder add its synthesised grain.")
    ] = True
    hwaccel: Annotated[
        str | None, typer.Option(metavar="KIND[:DEVICE]", help="Decode on a device, such as cuda.")
    ] = None

    def flag_for_pairs(self) -> str | None:
        """One that was given, and means nothing without a reference."""
        names = ("align", "offset", "reference_crop", "reference_range", "reference_matrix")
        return next((f"--{name.replace('_', '-')}" for name in names if getattr(self, name)), None)
