"""Dividing jobs into the groups that a worker takes at a time."""

import os
from collections.abc import Iterator

from torchvqa.scoring.plan import Plan
from torchvqa.tables.jobs import Job

_GROUPS_A_WORKER = 4
_LARGE_BYTES = 16_000_000  # A clip that is small enough for a batch is less than this, even raw.


def in_groups(plan: Plan, jobs: Iterator[Job], *, total: int, workers: int) -> Iterator[list[Job]]:
    """Batches of small clips, but never so large that one worker would take the others' share."""
    share = total if workers == 1 else total // (_GROUPS_A_WORKER * workers)
    group: list[Job] = []
    for job in jobs:
        group.append(job)
        if len(group) >= min(plan.batch, share) or _is_large(job.path):
            yield group
            group = []
    if group:
        yield group


def _is_large(path: str) -> bool:
    try:
        return os.stat(path).st_size > _LARGE_BYTES  # noqa: PTH116
    except (OSError, ValueError):
        return False
