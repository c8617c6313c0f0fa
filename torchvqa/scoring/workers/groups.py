"""Dividing jobs into the groups that a worker takes at a time."""

from collections.abc import Iterator

from torchvqa.scoring.plan import Plan
from torchvqa.storage.locations import size_of
from torchvqa.tables.jobs import Job

_GROUPS_A_WORKER = 4
_MOST_RUNGS = 8  # Each has a decoder open.
_LARGE_BYTES = 16_000_000  # A clip that is small enough for a batch is less than this, even raw.


def in_groups(
    plan: Plan, jobs: Iterator[Job], *, total: int, workers: int, shares_references: bool = False
) -> Iterator[list[Job]]:
    """Batches of small clips, or encodes of one source; but no worker takes the others' share."""
    share = total if workers == 1 else total // (_GROUPS_A_WORKER * workers)
    rungs = (
        min(_MOST_RUNGS, -(-total // workers)) if plan.ladder_metrics and shares_references else 0
    )
    group: list[Job] = []
    for job in jobs:
        if rungs and group and job.reference != group[0].reference:
            yield group
            group = []
        group.append(job)
        if len(group) >= (rungs or min(plan.batch, share)) or (not rungs and _is_large(job.path)):
            yield group
            group = []
    if group:
        yield group


def _is_large(path: str) -> bool:
    try:
        return size_of(path) > _LARGE_BYTES
    except (OSError, ValueError):
        return False
