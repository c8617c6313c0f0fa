"""What ``fit`` and ``evaluate`` share: the options that read a table, and reporting on its rows."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from torchvqa.cli import options, terminal

if TYPE_CHECKING:
    from torchvqa.evaluation import Measurements, ScoreTable
    from torchvqa.evaluation.measuring import Measurer
    from torchvqa.video import Reading


class Model(StrEnum):
    mlp = "mlp"
    svr = "svr"
    ridge = "ridge"
    logistic = "logistic"
    alignment = "alignment"


Table = Annotated[
    options.PathOrUrl,
    typer.Argument(
        parser=options.path, help="Videos and their scores: CSV, Parquet, text or MATLAB."
    ),
]
Join = Annotated[
    list[options.PathOrUrl] | None,
    typer.Option("--join", parser=options.path, help="A file with more columns. May be repeated."),
]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="ROLE=NAME",
        help="Which column is the video, score, source, reference, distortion, interval, deviation "
        "or votes. May be repeated.",
    ),
]
Dmos = Annotated[
    bool | None,
    typer.Option("--dmos/--mos", help="Whether lower scores are better. Default: by the header."),
]
Encoding = Annotated[
    str | None, typer.Option("--encoding", help="The table's text encoding, such as cp1251.")
]
Decimal = Annotated[str | None, typer.Option("--decimal", help="The table's decimal mark: . or ,")]
Root = Annotated[
    options.PathOrUrl | None,
    typer.Option("--root", parser=options.path, help="The videos' folder. Default: the table's."),
]
Cache = Annotated[
    Path | None,
    typer.Option(
        "--cache", help="Where to keep measured features. Default: ~/.cache/torchvqa/features."
    ),
]
NoCache = Annotated[bool, typer.Option("--no-cache", help="Measure every video anew.")]
Features = Annotated[
    list[str] | None,
    typer.Option("--features", help="Columns of ready-made features; * matches any text."),
]
ModelOption = Annotated[
    Model | None, typer.Option("--model", help="The kind of head. Default: the metric's, or mlp.")
]


@dataclass(frozen=True)
class TableOptions:
    """How to read a table of scores."""

    join: Join = None
    column: Columns = None
    dmos: Dmos = None
    encoding: Encoding = None
    decimal: Decimal = None

    def read(self, path: options.PathOrUrl, votes: int | None = None) -> "ScoreTable":
        from torchvqa.evaluation import read_scores

        columns = roles_of(self.column)
        decimal: Any = self.decimal
        with terminal.stopping(terminal.FAILED):
            table = read_scores(
                path,
                join=self.join or (),
                columns=columns,
                lower_is_better=self.dmos,
                encoding=self.encoding,
                decimal=decimal,
                votes=votes,
            )
        for note in table.notes:
            terminal.say("note", note)
        return table


@dataclass(frozen=True)
class MeasuringOptions:
    """Where a table's videos are, and where they are measured and cached."""

    root: Root = None
    cache: Cache = None
    no_cache: NoCache = False
    device: options.Device = "auto"

    def arguments(self, reading: "Reading") -> dict[str, Any]:
        """For `measure_table`."""
        from torchvqa.evaluation import FeatureCache

        cache = None if self.no_cache else FeatureCache(self.cache)
        return {"root": self.root, "cache": cache, "device": self.device, "reading": reading}

    def measure(
        self, table: "ScoreTable", metrics: list["Measurer"], reading: "Reading"
    ) -> "Measurements":
        from torchvqa.evaluation import measure_table

        with terminal.stopping(terminal.FAILED), terminal.progress_bar("measuring") as progress:
            found = measure_table(table, metrics, progress=progress, **self.arguments(reading))
        for row, warnings in found.warnings.items():
            for warning in warnings:
                terminal.say("warning", f"{describe_row(table, row)}: {warning}")
        if found.cached:
            terminal.say("note", f"the features of {found.cached} videos came from the cache")
        return found


def roles_of(entries: list[str] | None) -> dict[str, str]:
    """The values of ``--column``."""
    for entry in entries or []:
        if "=" not in entry:
            terminal.stop(f"--column takes ROLE=NAME, got {entry!r}")
    return dict(entry.split("=", 1) for entry in entries or [])


def describe_row(table: "ScoreTable", row: int) -> str:
    named = table.videos and table.videos[row]
    return f"{table.places[row]} ({named})" if named else table.places[row]


def report_left_out(table: "ScoreTable", left_out: dict[int, str]) -> None:
    for row, reason in left_out.items():
        terminal.say("warning", f"left out {describe_row(table, row)}: {reason}")


def describe_rows(table: "ScoreTable", used: int) -> str:
    direction = "lower" if table.lower_is_better else "higher"
    return f"{used} of {len(table)} rows; scores from {table.score_name!r}, {direction} is better"
