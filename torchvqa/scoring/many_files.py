"""`score_files`: scoring many files, in this process or in workers."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator

import torch

from torchvqa.scoring.plan import MetricList, Plan
from torchvqa.scoring.scorer import Outcome, Scorer, Watcher
from torchvqa.scoring.workers.groups import in_groups
from torchvqa.scoring.workers.processes import in_processes
from torchvqa.scoring.workers.threads import in_threads, thread_count
from torchvqa.tables.jobs import Job
from torchvqa.video.options import Reading
from torchvqa.video.reading.source import PathLike


def score_files(
    videos: Iterable[PathLike | tuple[PathLike, PathLike]],
    metrics: MetricList = None,
    *,
    jobs: int | None = None,
    batch: int | None = None,
    chunk_frames: int | None = None,
    device: str | torch.device = "auto",
    coded_luma: bool = False,
    reading: Reading | None = None,
    per_shot: bool = False,
    compile: bool = False,
) -> Iterator[Outcome]:
    """A `Result` for each video as it finishes, or a `Failure` that says why there is none.

    Args:
        videos: Files, or ``(video, reference)`` pairs.
        jobs: Score in this many worker processes, spread over the GPUs. The order is then not kept.
            Without it, threads share the files among the GPUs, and the order is kept.
        batch: How many small clips may go to the device at once. By default 16, or on the CPU 1,
            which keeps a score the same to the last bit whichever files come with it.
        metrics: As in `score`, like the other arguments.
    """
    listed = [
        Job(os.fspath(entry[0]), os.fspath(entry[1]))
        if isinstance(entry, tuple)
        else Job(os.fspath(entry))
        for entry in ([videos] if isinstance(videos, str) else videos)
    ]
    if jobs is not None and jobs < 1:
        raise ValueError(f"jobs must be at least 1, got {jobs}")
    plan = Plan.of(
        metrics,
        has_reference=any(job.reference for job in listed),
        chunk_frames=chunk_frames,
        device=device,
        coded_luma=coded_luma,
        reading=reading,
        batch=batch,
        per_shot=per_shot,
    )
    plan.check_heads()
    return run_jobs(
        plan,
        iter(listed),
        processes=jobs,
        shares_references=share_references(listed),
        total=len(listed),
    )


def run_jobs(
    plan: Plan,
    jobs: Iterator[Job],
    *,
    processes: int | None,
    shares_references: bool,
    total: int,
    ranks: int = 1,
    watcher: Watcher | None = None,
) -> Iterator[Outcome]:
    """Jobs are drawn only as they are needed, so they may come from a queue.

    Args:
        total: About how many jobs there are, for all the ``ranks`` together.
        watcher: Follows each file, if they are scored one after another.
    """
    workers = processes or max(1, min(thread_count(plan), total))
    groups = in_groups(
        plan, jobs, total=total, workers=workers * ranks, shares_references=shares_references
    )
    if processes is not None:
        yield from in_processes(plan, groups, processes, shares_references=shares_references)
    elif workers > 1:
        yield from in_threads(plan, groups, workers, shares_references=shares_references)
    else:
        scorer = Scorer(plan, shares_references=shares_references, watcher=watcher)
        for group in groups:
            yield from scorer(group)


def share_references(jobs: Iterable[Job]) -> bool:
    return any(count > 1 for count in Counter(j.reference for j in jobs if j.reference).values())
