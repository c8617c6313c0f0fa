"""From the listed jobs to those that are scored: fetched ahead, and with each shard's videos."""

from collections.abc import Iterable, Iterator, Sequence

from torchvqa.storage.ahead import FILES_AHEAD, fetched_ahead
from torchvqa.storage.locations import Location, fresh
from torchvqa.storage.shards import Shard
from torchvqa.tables.jobs import Job

_VIDEOS_A_SHARD = 1000  # A guess, by which the work is divided.


def has_shards(jobs: Iterable[Job]) -> bool:
    return any(isinstance(job.path, Shard) for job in jobs)


def about_how_many(jobs: Sequence[Job]) -> int:
    return len(jobs) + _VIDEOS_A_SHARD * sum(isinstance(job.path, Shard) for job in jobs)


def supplied(jobs: Iterable[Job], share: int | None = None) -> Iterator[tuple[int, Job]]:
    """Each with the number of the listed job that it comes from.

    Args:
        share: About how many videos this process will get, if others draw from the same ``jobs``.
            It then takes few ahead, and no shard.
    """

    def names(item: tuple[int, Job]) -> Iterable[str | None]:
        return () if share is not None and isinstance(item[1].path, Shard) else item[1]

    depth = FILES_AHEAD if share is None else min(FILES_AHEAD, share // 4)
    for number, job in fetched_ahead(enumerate(_fresh(jobs)), names, depth):
        if isinstance(job.path, Shard):
            yield from ((number, Job(video, job.reference)) for video in job.path.videos())
        else:
            yield number, job


def _fresh(jobs: Iterable[Job]) -> Iterator[Job]:
    """Jobs in a row that have one reference share what is fetched of it."""
    last: Location | None = None
    for path, reference in jobs:
        if isinstance(reference, Location):
            if last is None or last != reference or last.has_failed:
                last = reference.fresh()
            reference = last
        yield Job(fresh(path), reference)
