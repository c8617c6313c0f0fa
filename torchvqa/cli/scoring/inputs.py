"""What ``torchvqa score`` is to do: its videos and its metrics."""

from collections import Counter
from dataclasses import dataclass, replace
from enum import StrEnum
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from torchvqa.cli import options, table_options, terminal
from torchvqa.cli.own_metrics import metric_names

if TYPE_CHECKING:
    from torchvqa.metrics import Metric
    from torchvqa.tables.jobs import Job
    from torchvqa.tables.video_lists import Listed
    from torchvqa.video import Reading


@dataclass(frozen=True)
class ListOptions:
    """A table of videos, and what to take from it."""

    table: Annotated[
        options.PathOrUrl | None,
        typer.Option(
            "--table",
            metavar="FILE",
            parser=options.path,
            help="A list, CSV or Parquet file of videos and their references.",
        ),
    ] = None
    column: Annotated[
        list[str] | None,
        typer.Option(
            "--column",
            metavar="ROLE=NAME",
            help="Which of its columns is the video or the reference. May be repeated.",
        ),
    ] = None
    keep_columns: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Its columns to copy to the rows; * matches any text."),
    ] = None
    encoding: table_options.Encoding = None


class Protocol(StrEnum):
    sr = "sr"


@dataclass(frozen=True)
class ProtocolOptions:
    """A field's way of measuring, for every metric that has one."""

    protocol: Annotated[
        Protocol | None,
        typer.Option(
            help="sr measures psnr, ssim and niqe as super-resolution papers do, and pairs frames "
            "in order."
        ),
    ] = None
    border: Annotated[
        int, typer.Option(min=0, help="With --protocol, the pixels to cut off each edge.")
    ] = 0

    def reading(self, how: "Reading") -> "Reading":
        """Papers compare the frames as they are."""
        if self.protocol is None:
            if self.border:
                terminal.stop("--border needs --protocol sr")
            return how
        pair = "order" if how.pair == "auto" and not how.is_aligned else how.pair
        return replace(
            how, pair=pair, crop=how.crop or "none", reference_crop=how.reference_crop or "none"
        )

    def settings(self, named: list[str], given: list[str] | None) -> list[str]:
        """The values of ``--set``, after those that this stands for."""
        from torchvqa.core.registry import metric_class

        names = metric_names(named)
        having = [name for name in names if "protocol" in signature(metric_class(name)).parameters]
        if not having:
            terminal.stop("--protocol is for psnr, ssim and niqe, and none of them was named")
        stated = f"protocol={self.protocol}", f"border={self.border}"
        return [*(f"{name}.{each}" for name in having for each in stated), *(given or ())]


def list_jobs(
    videos: list[str], reference: str | None, listing: ListOptions, is_shared: bool
) -> tuple[list["Job"], "Listed"]:
    """All the jobs, and what the table gave."""
    from torchvqa.tables.jobs import Job
    from torchvqa.tables.patterns import expand
    from torchvqa.tables.video_lists import Listed, read_jobs, with_references
    from torchvqa.video.reading.pipes import can_reopen, is_descriptor, is_standard_input

    rows, keep = Listed([], [], {}), options.split_names(listing.keep_columns)
    if listing.table is not None:
        roles = table_options.roles_of(listing.column)
        rows = read_jobs(listing.table, listing.encoding, roles, keep)
    elif listing.column or keep:
        terminal.stop(f"{'--keep-columns' if keep else '--column'} needs --table")
    for note in rows.notes:
        terminal.say("note", note)
    jobs = with_references([*map(Job, expand(videos)), *rows.jobs], reference)
    uses = Counter(name for job in jobs for name in job if name and is_descriptor(name))
    for name, times in uses.items():
        if is_standard_input(name) and (times > 1 or is_shared):
            terminal.stop(
                "standard input can be read only once, and not by --jobs, --ray or torchrun"
            )
        if times > 1 and not can_reopen(name):
            terminal.stop(f"{name} is a pipe, which can be read only once; save it to a file")
    return jobs, rows


def choose_metrics(
    named: list[str] | None,
    settings: list[str] | None,
    heads: list[Path] | None,
    earlier: dict[str, dict[str, Any]],
    paired: bool,
) -> list["Metric"]:
    """Those that were named, or else those of the run that is resumed, or else the default ones.

    Args:
        earlier: The options of each metric of the run that is resumed.
    """
    from torchvqa.core.registry import metric_class
    from torchvqa.metrics import create
    from torchvqa.scoring.plan import DEFAULT_BLIND, DEFAULT_PAIRED, default_metrics

    names = metric_names(named)
    if named or heads:
        # Of the earlier options, only those hold that the earlier run could not have stated.
        presets = {
            name: {
                k: v
                for k, v in then.items()
                if k in ("preset", *metric_class(name)._implied_options({}))
            }
            for name, then in earlier.items()
        }
        return options.build_metrics(names, settings, heads, presets=presets)
    if earlier and paired == any(create(k, **v).needs_reference for k, v in earlier.items()):
        return options.build_metrics(list(earlier), settings, presets=earlier)

    terminal.relay_notices()
    chosen = options.parse_settings(list(DEFAULT_PAIRED if paired else DEFAULT_BLIND), settings)
    built, notes = default_metrics(paired, lambda k, **usual: create(k, **usual | chosen[k]))
    for note in notes:
        terminal.say("warning", note)
    return built
