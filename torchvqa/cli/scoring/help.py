"""The options in ``torchvqa score --help``, grouped by what they are for."""

from dataclasses import fields
from typing import Any

from typer.core import TyperCommand

from torchvqa.cli.reading_options import ReadingOptions

_FIRST = ("reference", "metrics", "output", "report", "fail_under")
_PAIRING = ("pair", "align", "offset", "scale", "coded_luma", "hdr")
_SECTIONS = {
    "The options that most people need": _FIRST,
    "Metrics": ("settings", "head", "protocol", "border"),
    "Results": ("style", "mean", "pool", "per_frame", "per_shot", "worst", "resume", "overwrite"),
    "Failing a pipeline": ("fail_over", "fail_on", "allow"),
    "Lists of videos": ("table", "column", "keep_columns", "encoding"),
    "Pairing with the reference": _PAIRING,
    "Reading files": tuple(f.name for f in fields(ReadingOptions) if f.name not in _PAIRING),
    "Devices and workers": (
        "device",
        "jobs",
        "batch",
        "chunk_frames",
        "ray",
        "gpu_share",
        "distributed",
    ),
}


class ScoreCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        lines = {
            str(p.name): line for p in self.get_params(ctx) if (line := p.get_help_record(ctx))
        }
        for title, names in {"Arguments": ("videos",), **_SECTIONS, "Others": [*lines]}.items():
            with formatter.section(title):
                formatter.write_dl([lines.pop(name) for name in names if name in lines])
