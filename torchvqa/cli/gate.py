"""``--fail-under`` and ``--fail-over``: limits that a pipeline's videos have to keep."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, NamedTuple

import typer

from torchvqa.cli import options, terminal

FailUnder = Annotated[
    list[str] | None,
    typer.Option(
        "--fail-under",
        metavar="METRIC=VALUE",
        help="Exit with 3 if a video's score, or another column such as psnr_min, is lower.",
    ),
]
FailOver = Annotated[
    list[str] | None,
    typer.Option("--fail-over", metavar="METRIC=VALUE", help="The same, where lower is better."),
]


class Limit(NamedTuple):
    column: str
    value: float
    is_least: bool


def parse_limits(under: list[str] | None, over: list[str] | None) -> list[Limit]:
    limits = []
    for flag, entries in (("--fail-under", under), ("--fail-over", over)):
        for entry in options.split_names(entries):
            column, _, text = entry.partition("=")
            try:
                value = float(text)
            except ValueError:
                value = math.nan
            if not math.isfinite(value):
                terminal.stop(f"{flag} takes METRIC=VALUE, such as psnr=35; got {entry!r}")
            limits.append(Limit(column.strip(), value, flag == "--fail-under"))
    return limits


def check_limits(limits: Sequence[Limit], columns: Sequence[str]) -> None:
    numeric = [column for column in columns if column not in ("damage", "spans")]
    for limit in limits:
        if limit.column not in numeric:
            terminal.stop(f"there is no {limit.column} to limit; this run has {', '.join(numeric)}")


def breaches(limits: Sequence[Limit], values: Mapping[str, float | None]) -> Iterator[str]:
    """A value that is missing keeps no limit."""
    for column, limit, is_least in limits:
        if (value := values.get(column)) is None:
            yield f"{column} has no value, and its limit is {limit:g}"
        elif value < limit if is_least else value > limit:
            side = "under" if is_least else "over"
            yield f"{column} is {value:.6g}, {side} its limit of {limit:g}"
