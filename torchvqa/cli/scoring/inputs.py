"""What ``torchvqa score`` is to do: its videos and its metrics."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torchvqa.cli import options, terminal
from torchvqa.cli.own_metrics import metric_names

if TYPE_CHECKING:
    from torchvqa.metrics import Metric
    from torchvqa.tables.jobs import Job


def list_jobs(
    videos: list[str],
    reference: str | None,
    table: Path | None,
    encoding: str | None,
    is_shared: bool,
) -> list["Job"]:
    from torchvqa.tables import video_lists
    from torchvqa.video.reading.pipes import can_reopen, is_descriptor, is_standard_input

    jobs = video_lists.with_references(video_lists.expand(videos), reference)
    if table is not None:
        rows, notes = video_lists.read_jobs(table, encoding)
        for note in notes:
            terminal.say("note", note)
        defaults = video_lists.with_references((row.path for row in rows), reference)
        jobs += [row if row.reference else other for row, other in zip(rows, defaults, strict=True)]
    uses = Counter(name for job in jobs for name in job if name and is_descriptor(name))
    for name, times in uses.items():
        if is_standard_input(name) and (times > 1 or is_shared):
            terminal.stop("standard input can be read only once, and not by --jobs or torchrun")
        if times > 1 and not can_reopen(name):
            terminal.stop(f"{name} is a pipe, which can be read only once; save it to a file")
    return jobs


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
    built, notes = default_metrics(paired, lambda k: create(k, **chosen[k]))
    for note in notes:
        terminal.say("warning", note)
    return built
