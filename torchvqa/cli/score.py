"""``torchvqa score``."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from torchvqa.cli import options, reading_options, table_options, terminal
from torchvqa.cli.report import write_page
from torchvqa.cli.score_output import Destination

if TYPE_CHECKING:
    from torchvqa.metrics import Metric
    from torchvqa.scoring.launcher import Rank
    from torchvqa.scoring.plan import Plan
    from torchvqa.scoring.records import Record
    from torchvqa.tables.jobs import Job


def score(
    videos: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="VIDEO...", help="Files, folders, patterns, or - for standard input."
        ),
    ] = None,
    reference: Annotated[
        str | None,
        typer.Option(
            "--reference",
            "-r",
            help="The original video, or a folder of originals that have the videos' names.",
        ),
    ] = None,
    table: Annotated[
        Path | None, typer.Option("--table", help="A table or list of videos and their references.")
    ] = None,
    encoding: table_options.Encoding = None,
    metrics: Annotated[
        list[str] | None,
        typer.Option(
            "--metrics",
            "-m",
            help="Names, separated by commas. "
            "Default: opinion,blind,glitch, or psnr,ssim with a reference.",
        ),
    ] = None,
    settings: options.Settings = None,
    head: options.Heads = None,
    style: options.Style = None,
    output: options.Output = None,
    overwrite: options.Overwrite = False,
    resume: Annotated[
        bool,
        typer.Option(
            "--resume",
            help="Skip the videos that the output file already has, with the same settings.",
        ),
    ] = False,
    per_frame: Annotated[
        bool,
        typer.Option(
            "--per-frame",
            help="Also write each frame's values: in the JSON lines, or to OUTPUT.frames.csv.",
        ),
    ] = False,
    report: Annotated[
        Path | None,
        typer.Option("--report", metavar="FILE.html", help="Also write an HTML report."),
    ] = None,
    start: reading_options.Start = 0,
    frames: reading_options.Frames = None,
    every: reading_options.Every = 1,
    pair: reading_options.PairOption = reading_options.Pair.auto,
    align: reading_options.AlignOption = None,
    size: reading_options.Size = None,
    pix_fmt: reading_options.PixFmt = None,
    fps: reading_options.Fps = None,
    stream: reading_options.Stream = 0,
    reference_stream: reading_options.Stream = 0,
    strict: reading_options.Strict = False,
    coded_luma: Annotated[
        bool, typer.Option("--coded-luma", help="Do not map full-range luma to video range.")
    ] = False,
    device: options.Device = "auto",
    compile: options.Compile = False,
    hwaccel: reading_options.Hwaccel = None,
    jobs: Annotated[
        int | None,
        typer.Option("--jobs", "-j", min=1, help="Worker processes, spread over the GPUs."),
    ] = None,
    distributed: Annotated[
        bool | None,
        typer.Option(
            help="Share the videos among the ranks that RANK and WORLD_SIZE describe. "
            "Default: only if torchrun started this command.",
            show_default=False,
        ),
    ] = None,
    batch: Annotated[
        int | None,
        typer.Option(min=1, help="Small clips measured at once. Default: 16, or 1 on a CPU."),
    ] = None,
    chunk_frames: Annotated[
        int | None, typer.Option(min=1, help="Frames measured at a time; fewer take less memory.")
    ] = None,
) -> None:
    """Score videos, alone or against a reference.

    Exits with 1 if any file could not be scored; the others still are.
    """
    if not videos and table is None:
        terminal.stop("name the videos to score, or pass --table")
    style = options.choose_format(style, output)
    how = reading_options.make_reading(
        size,
        pix_fmt=pix_fmt,
        fps=fps,
        stream=stream,
        reference_stream=reference_stream,
        strict=strict,
        start=start,
        frames=frames,
        every=every,
        pair=pair,
        align=align,
        hwaccel=hwaccel,
    )
    from torchvqa.report import check_report
    from torchvqa.scoring.distributed import follow, lead
    from torchvqa.scoring.many_files import share_references
    from torchvqa.scoring.plan import Plan

    rank = _choose_rank(distributed)
    leads, is_parallel = rank is None or rank.number == 0, jobs is not None or rank is not None
    destination = Destination(style, output, overwrite, resume, per_frame, report)
    with terminal.stopping(terminal.MISUSED):
        listed = _list_jobs(videos or [], reference, table, encoding, is_parallel)
        paired = reference is not None or any(job.reference for job in listed)
        built = _choose_metrics(metrics, settings, head, destination, paired, compile)
        if not paired and (lacking := [m.name for m in built if m.needs_reference]):
            terminal.stop(f"{lacking[0]} needs a reference video: pass it with -r")
        if align and not paired:
            terminal.stop("--align needs a reference video: pass it with -r")
        plan = Plan.of(
            built,
            has_reference=paired,
            chunk_frames=chunk_frames,
            device=device,
            coded_luma=coded_luma,
            reading=how,
            batch=batch,
        ).for_rank(rank.local if rank else None, jobs or 1)
        plan.check_heads()
        shared = share_references(listed)
        if leads:
            if report is not None:
                check_report()
            destination.check([*(name for job in listed for name in job), table, *(head or [])])
            for metric in built:
                options.announce_head(metric)
            listed = destination.remaining(listed, plan)

    def work(claimed: Iterator["Job"]) -> Iterator["Record"]:
        total = None if rank else len(listed)
        return _score(plan, claimed, total, jobs, shared, per_frame or report is not None)

    note = partial(terminal.say, "note")
    if rank and not leads:
        with terminal.stopping(terminal.FAILED):
            follow(rank, work, note)
        return
    records = lead(rank, listed, work, note) if rank else work(iter(listed))
    if is_parallel:
        records = _counted(records, len(listed))
    with terminal.stopping(terminal.FAILED):
        destination.write(records, plan)
        if report is not None:
            write_page(destination.records, report, metrics=plan.metrics, device=device)
    if destination.failed:
        raise typer.Exit(terminal.FAILED)


def _choose_metrics(
    named: list[str] | None,
    settings: list[str] | None,
    heads: list[Path] | None,
    destination: Destination,
    paired: bool,
    compile: bool,
) -> list["Metric"]:
    """Those that were named, or else those of the run that is resumed, or else the default ones."""
    from torchvqa.core.registry import metric_class
    from torchvqa.metrics import create
    from torchvqa.scoring.plan import DEFAULT_BLIND, DEFAULT_PAIRED, default_metrics

    earlier, names = destination.earlier_metrics(), options.split_names(named)
    if named or heads:
        # Of the earlier options, only those hold that the earlier run could not have stated.
        presets = {
            name: {k: v for k, v in then.items() if k in metric_class(name).unstated_options}
            for name, then in earlier.items()
        }
        return options.build_metrics(names, settings, heads, compile=compile, presets=presets)
    if earlier and paired == any(create(k, **v).needs_reference for k, v in earlier.items()):
        return options.build_metrics(list(earlier), settings, compile=compile, presets=earlier)

    terminal.relay_notices()
    chosen = options.parse_settings(list(DEFAULT_PAIRED if paired else DEFAULT_BLIND), settings)
    built, notes = default_metrics(paired, lambda k: create(k, **{"compile": compile} | chosen[k]))
    for note in notes:
        terminal.say("warning", note)
    options.announce_warm_up(built)
    return built


def _choose_rank(distributed: bool | None) -> "Rank | None":
    from torchvqa.scoring.launcher import has_rank_variables, own_rank

    with terminal.stopping(terminal.MISUSED):
        rank = own_rank(distributed)
    if rank is None and distributed is None and has_rank_variables():
        terminal.say(
            "note",
            "RANK is set, but torchrun did not start this command, so it scores every video "
            "itself; --distributed joins the other ranks",
        )
    return rank


def _list_jobs(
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


def _score(
    plan: "Plan",
    jobs: Iterator["Job"],
    total: int | None,
    processes: int | None,
    shared: bool,
    per_frame: bool,
) -> Iterator["Record"]:
    """With a ``total``, each video that this process scores itself gets a progress bar."""
    from torchvqa.scoring.many_files import run_jobs
    from torchvqa.scoring.records import outcome_record

    positions = count(1)

    def watcher(job: "Job") -> terminal.Bar:
        # The bar is gone by the time that the file's result is printed.
        return terminal.progress_bar(f"{next(positions)}/{total} {Path(job.path).name}")

    outcomes = run_jobs(
        plan,
        jobs,
        processes=processes,
        shares_references=shared,
        watcher=None if total is None else watcher,
    )
    return (outcome_record(outcome, per_frame=per_frame) for outcome in outcomes)


def _counted(records: Iterable["Record"], total: int) -> Iterator["Record"]:
    iterator = iter(records)
    for done in count():
        with terminal.progress_bar("videos", live=False) as progress:
            progress(done, total)
            record = next(iterator, None)
        if record is None:
            return
        yield record
