"""``torchvqa score``."""

import gc
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from torchvqa.cli import options, terminal
from torchvqa.cli.reading_options import ReadingOptions
from torchvqa.cli.report import write_page
from torchvqa.cli.scoring.gate import GateOptions
from torchvqa.cli.scoring.inputs import ListOptions, ProtocolOptions, choose_metrics, list_jobs
from torchvqa.cli.scoring.output import Format
from torchvqa.cli.scoring.output_options import OutputOptions
from torchvqa.errors import WeightsError
from torchvqa.storage.locations import path_of

if TYPE_CHECKING:
    from torchvqa.metrics import Metric
    from torchvqa.scoring.plan import Plan
    from torchvqa.scoring.records import Record
    from torchvqa.scoring.workers.distributed import Work
    from torchvqa.scoring.workers.launcher import Rank
    from torchvqa.tables.jobs import Job


@dataclass(frozen=True)
class RunningOptions:
    """Where the work is done, and in what portions. None of them changes a score."""

    device: options.Device = "auto"
    compile: options.Compile = False
    jobs: Annotated[
        int | None,
        typer.Option("--jobs", "-j", min=1, help="Worker processes, spread over the GPUs."),
    ] = None
    ray: Annotated[
        str | None,
        typer.Option(
            "--ray",
            metavar="ADDRESS",
            help="Score on this Ray cluster, or on a new one if it is `local`. --jobs then limits "
            "the workers.",
        ),
    ] = None
    gpu_share: Annotated[
        float | None,
        typer.Option(min=0, max=1, help="With --ray, each worker's share of a GPU. Default: 1."),
    ] = None
    distributed: Annotated[
        bool | None,
        typer.Option(
            help="Share the videos among the ranks that RANK and WORLD_SIZE, or Slurm, "
            "describe. Default: only if torchrun started this command.",
            show_default=False,
        ),
    ] = None
    batch: Annotated[
        int | None,
        typer.Option(min=1, help="Small clips measured at once. Default: 16, or 1 on a CPU."),
    ] = None
    chunk_frames: Annotated[
        int | None, typer.Option(min=1, help="Frames measured at a time; fewer take less memory.")
    ] = None


class _Decisions(NamedTuple):
    """What the first rank finds out or chooses for all.

    Attributes:
        earlier: The options of each metric of the run that is resumed.
        chosen: The same for the metrics that it runs, which the others run if none was named.
        total: How many videos there are. It ``is_counted`` unless there are shards.
    """

    paired: bool
    earlier: dict[str, dict[str, Any]]
    chosen: dict[str, dict[str, Any]]
    in_detail: bool
    shares_references: bool
    total: int = 0
    is_counted: bool = True


def score(
    *,
    videos: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="VIDEO...",
            help="Files, URLs, tar shards, folders, patterns, or - for standard input.",
        ),
    ] = None,
    reference: Annotated[
        str | None,
        typer.Option(
            "--reference",
            "-r",
            metavar="ORIGINAL",
            help="The original video, or a folder of originals that have the videos' names.",
        ),
    ] = None,
    listing: ListOptions,
    metrics: Annotated[
        list[str] | None,
        typer.Option(
            "--metrics",
            "-m",
            metavar="NAMES",
            help="Names separated by commas, or a module as piq:DISTS or package.module:Class. "
            "Default: opinion,blind,glitch,motion,picture, or psnr,ssim with a reference.",
        ),
    ] = None,
    settings: options.Settings = None,
    head: options.Heads = None,
    protocol: ProtocolOptions,
    outputs: OutputOptions,
    limits: GateOptions,
    reading: ReadingOptions,
    coded_luma: Annotated[
        bool, typer.Option("--coded-luma", help="Do not map full-range luma to video range.")
    ] = False,
    running: RunningOptions,
) -> None:
    """Score videos, alone or against a reference.

    Exits with 1 if any file could not be scored; the others still are. Exits with 3 if all were
    scored and any broke a limit or had a fault that fails it.
    """
    if not videos and listing.table is None:
        terminal.stop("name the videos to score, or pass --table")
    if running.gpu_share is not None and running.ray is None:
        terminal.stop("--gpu-share needs --ray")
    with _without_collecting():
        destination, how = outputs.destination(limits.gate()), protocol.reading(reading.reading())
        from torchvqa.metrics import create
        from torchvqa.scoring.many_files import share_references
        from torchvqa.scoring.plan import Plan
        from torchvqa.scoring.workers.distributed import follow, lead
        from torchvqa.scoring.workers.supply import about_how_many, has_shards
        from torchvqa.scoring.workers.threads import thread_count

    rank, jobs, report = _choose_rank(running.distributed), running.jobs, outputs.report
    note, is_parallel = partial(terminal.say, "note"), bool(jobs or rank or running.ray)
    if running.ray is not None:
        if rank:
            terminal.stop("--ray shares the work itself; do not start it with torchrun")
        with terminal.stopping(terminal.MISUSED):
            from torchvqa.ray.records import Placing, records_of
    # With Ray, the device is the workers' to find.
    device = running.device if running.ray is None else "cpu"
    if destination.style is Format.libvmaf:
        metrics = metrics or (None if head else ["vmaf"])
    if protocol.protocol:
        metrics = metrics or ["psnr,ssim"]
        with terminal.stopping(terminal.MISUSED):
            settings = protocol.settings(metrics, settings)

    def plan_of(built: list["Metric"], decided: _Decisions) -> "Plan":
        follows_pictures = how.pair == "auto" and any(m.needs_reference for m in built)
        for name in destination.gate.needed_metrics(follows_pictures=follows_pictures):
            built += [] if any(m.name == name for m in built) else [create(name)]
        if not decided.paired and (lacking := [m.name for m in built if m.needs_reference]):
            terminal.stop(f"{lacking[0]} needs a reference video: pass it with -r")
        plan = Plan.of(
            [metric._in_detail() for metric in built] if decided.in_detail else built,
            has_reference=decided.paired,
            chunk_frames=running.chunk_frames,
            device=device,
            coded_luma=coded_luma,
            reading=how,
            batch=running.batch,
            per_shot=outputs.per_shot,
        ).for_rank(rank.local if rank else None, jobs or 1)
        plan.check_heads()
        return plan

    def work_of(plan: "Plan", decided: _Decisions) -> "Work":
        wanted = destination.wants_frames, destination.pools
        if (address := running.ray) is None:
            ranks = rank.total if rank else 1
            return lambda claimed: _score(plan, claimed, decided, ranks, jobs, *wanted)
        placing = Placing(address, jobs, running.gpu_share, running.device, running.batch)
        return lambda claimed: records_of(plan, [*claimed], placing, *wanted)

    def as_follower(posted: dict[str, Any]) -> "Work":
        decided = _Decisions(**posted)
        earlier = decided.earlier if metrics or head else decided.chosen
        try:
            built = choose_metrics(metrics, settings, head, earlier, decided.paired)
        except WeightsError as error:
            terminal.say("warning", f"this rank leaves its videos to the others: {error}")
            return lambda claimed: ()
        return work_of(plan_of(built, decided), decided)

    if rank and rank.number:
        with terminal.stopping(terminal.FAILED):
            follow(rank, as_follower, note)
        return
    with destination.locked():
        with terminal.stopping(terminal.MISUSED), _without_collecting():
            listed, table = list_jobs(videos or [], reference, listing, is_parallel)
            paired = reference is not None or any(job.reference for job in listed)
            is_one_pair = about_how_many(listed) == 1 and paired and not outputs.per_shot
            if destination.style is Format.libvmaf and not is_one_pair:
                terminal.stop("--format libvmaf is for one video and its reference, whole")
            earlier = destination.earlier_metrics()
            built = choose_metrics(metrics, settings, head, earlier, paired)
            chosen = {metric.name: earlier.get(metric.name, {}) for metric in built}
            in_detail = destination.wants_chroma(is_default=not (metrics or head))
            decided = _Decisions(paired, earlier, chosen, in_detail, share_references(listed))
            plan = plan_of(built, decided)
            if not paired and (flag := reading.flag_for_pairs()):
                terminal.stop(f"{flag} needs a reference video: pass it with -r")
            destination.gate = destination.gate.for_run(plan, destination.columns(plan))
            if destination.shows_frames:
                from torchvqa.report import check_report

                check_report()
            inputs = [*(name for job in listed for name in job), listing.table, *(head or [])]
            destination.check(inputs)
            destination.lay_out(plan, listed, table)
            for metric in plan.metrics.values():
                options.announce_head(metric)
            listed = destination.remaining(listed, plan)
        decided = decided._replace(total=about_how_many(listed), is_counted=not has_shards(listed))
        work = work_of(plan, decided)
        records = lead(rank, listed, decided._asdict(), work, note) if rank else work(iter(listed))
        if is_parallel or min(thread_count(plan), decided.total) > 1:
            records = _counted(records, decided.total if decided.is_counted else None)
        with terminal.stopping(terminal.FAILED):
            destination.write(records, plan, is_brief=not (metrics or head or paired))
            if destination.shows_frames:
                rows, worst = destination.records, outputs.worst
                write_page(rows, report, metrics=plan.metrics, device=device, worst=worst)
    if destination.failed:
        raise typer.Exit(terminal.FAILED)
    if destination.broke_limit:
        raise typer.Exit(terminal.OVER_LIMIT)


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Each collection would search torch's modules or a million jobs, and find no garbage."""
    was_on, is_first = gc.isenabled(), "torch" not in sys.modules
    gc.disable()
    try:
        yield
    finally:
        if is_first:
            gc.freeze()
        if was_on:
            gc.enable()


def _choose_rank(distributed: bool | None) -> "Rank | None":
    import torch

    from torchvqa.scoring.workers import launcher

    with terminal.stopping(terminal.MISUSED):
        rank = launcher.own_rank(distributed)
        if rank and (threads := launcher.own_threads()):
            torch.set_num_threads(threads)
    is_set = launcher.has_rank_variables()
    if rank is None and distributed is None and (is_set or launcher.is_slurm_task()):
        cause = "RANK is set, but torchrun did not start this command"
        terminal.say(
            "note",
            f"{cause if is_set else 'this is one of several Slurm tasks'}, so it scores every "
            "video itself; --distributed joins the other ranks",
        )
    return rank


def _score(
    plan: "Plan",
    jobs: Iterator["Job"],
    decided: _Decisions,
    ranks: int,
    processes: int | None,
    per_frame: bool,
    pools: Sequence[str],
) -> Iterator["Record"]:
    """With one rank, each video that this process scores itself gets a progress bar."""
    from torchvqa.scoring.many_files import run_jobs
    from torchvqa.scoring.records import outcome_record

    done, total = 0, f"/{decided.total}" * decided.is_counted

    def watcher(group: list["Job"]) -> terminal.Bar:
        # The bar is gone by the time that the file's result is printed.
        others = f" and {len(group) - 1} more" * (len(group) > 1)
        return terminal.progress_bar(f"{done + 1}{total} {path_of(group[0].path).name}{others}")

    outcomes = run_jobs(
        plan,
        jobs,
        processes=processes,
        shares_references=decided.shares_references,
        total=decided.total,
        ranks=ranks,
        watcher=watcher if ranks == 1 else None,
    )
    for outcome in outcomes:
        done += 1
        yield outcome_record(outcome, per_frame=per_frame, pools=pools)


def _counted(records: Iterable["Record"], total: int | None) -> Iterator["Record"]:
    iterator = iter(records)
    for done in count():
        with terminal.progress_bar("videos", live=False) as progress:
            progress(done, total)
            record = next(iterator, None)
        if record is None:
            return
        yield record
