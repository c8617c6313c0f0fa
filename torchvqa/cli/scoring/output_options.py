"""The options of ``torchvqa score`` that say what to write, and where."""

from dataclasses import dataclass
from typing import Annotated

import typer

from torchvqa.cli import options
from torchvqa.cli.scoring.gate import Gate
from torchvqa.cli.scoring.means import Means
from torchvqa.cli.scoring.output import Destination, Format

_EXTENSIONS = {".parquet": Format.parquet, ".md": Format.markdown, ".tex": Format.latex}

Style = Annotated[
    Format | None,
    typer.Option(
        "--format",
        help="Default: table, or by the output's extension. libvmaf is that library's log of one "
        "pair, in JSON, or in XML for an output that ends in .xml.",
    ),
]


@dataclass(frozen=True)
class OutputOptions:
    style: Style = None
    output: Annotated[
        options.PathOrUrl | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            parser=options.path,
            help="Write to a .csv, .jsonl, .parquet, .md, .tex or .txt file, here or in a store.",
        ),
    ] = None
    overwrite: options.Overwrite = False
    resume: Annotated[
        bool,
        typer.Option(
            "--resume",
            help="Skip the videos that the output file already has, with the same settings.",
        ),
    ] = False
    per_frame: Annotated[
        bool,
        typer.Option(
            "--per-frame",
            help="Also write each frame's values: in the JSON lines, or to OUTPUT.frames.csv.",
        ),
    ] = False
    per_shot: Annotated[
        bool, typer.Option("--per-shot", help="Write a row for each shot, in place of each video.")
    ] = False
    report: Annotated[
        options.PathOrUrl | None,
        typer.Option(
            "--report", parser=options.path, metavar="FILE.html", help="Also write an HTML report."
        ),
    ] = None
    worst: options.Worst = None
    pool: Annotated[
        list[str] | None,
        typer.Option(
            metavar="min,p5,harmonic",
            help="More columns from each metric's frames: min, max, mean, median, harmonic, pN.",
        ),
    ] = None
    mean: Annotated[
        bool, typer.Option("--mean", help="Add a last row with each column's mean over the videos.")
    ] = False

    def destination(self, gate: Gate) -> Destination:
        named = _EXTENSIONS.get(self.output.suffix.lower()) if self.output else None
        style = self.style or named or Format(options.choose_format(None, self.output))
        files = self.output, self.overwrite, self.resume, self.per_frame, self.report
        means = Means() if self.mean else None
        return Destination(style, *files, options.split_names(self.pool), gate, means, self.worst)
