"""`score_files`: scoring many files, in this process or in workers."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing

import torch

from torchvqa.scoring.plan import MetricList, Plan
from torchvqa.scoring.scorer import Outcome, Scorer, Watcher
from torchvqa.scoring.workers.groups import in_groups
from torchvqa.scoring.workers.processes import Processes
from torchvqa.scoring.workers.supply import about_how_many, has_shards, supplied
from torchvqa.scoring.workers.threads import in_threads, thread_count
from torchvqa.storage.locations import Held
from torchvqa.storage.names import Input, located
from torchvqa.tables.jobs import Job
from torchvqa.video.options import Reading


def score_files(
    videos: Iterable[Input | tuple[Input, Input]],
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
        videos: Files as `score` takes them, tar shards, or ``(video, reference)`` pairs.
        jobs: Score in this many worker processes, spread over the GPUs. The order is then not kept.
            Without it, threads share the files among the GPUs, and the order is kept.
        batch: How many small clips may go to the device at once. By default 16, or on the CPU 1,
            which keeps a score the same to the last bit whichever files come with it.
        metrics: As in `score`, like the other arguments.
    """
    listed = jobs_of([videos] if isinstance(videos, str | bytes) else videos)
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
        total=about_how_many(listed),
    )


def jobs_of(videos: Iterable[Input | tuple[Input, Input]]) -> list[Job]:
    """Names tell files apart, so bytes and open files that would share one are numbered."""
    held: dict[int, tuple[Input, Held]] = {}
    uses = Counter[str]()

    def named(given: Input) -> str:
        if id(given) in held:
            return held[id(given)][1]
        if isinstance(name := located(given), Held):
            uses[name] += 1
            name = name if uses[name] == 1 else name.renamed(f"{uses[name]}:{name}")
            held[id(given)] = given, name
        return name

    return [Job(*map(named, each if isinstance(each, tuple) else [each])) for each in videos]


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
    ready = (job for _, job in supplied(jobs, total // ranks if ranks > 1 else None))
    groups = in_groups(
        plan, ready, total=total, workers=workers * ranks, shares_references=shares_references
    )
    if processes is not None:
        with closing(Processes(plan, processes, shares_references=shares_references)) as pool:
            yield from pool.score(groups)
    elif workers > 1:
        yield from in_threads(plan, groups, workers, shares_references=shares_references)
    else:
        scorer = Scorer(plan, shares_references=shares_references, watcher=watcher)
        for group in groups:
            yield from scorer(group)


def share_references(jobs: Iterable[Job]) -> bool:
    paired = [job for job in jobs if job.reference]
    return has_shards(paired) or len({job.reference for job in paired}) < len(paired)
