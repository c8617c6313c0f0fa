"""What a resumed run has left to do of each shard, without reading any."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

from torchvqa.storage.names import split_member
from torchvqa.storage.shards import Member, Shard
from torchvqa.tables.jobs import Job


class ShardProgress:
    """Knows the videos of the listed shards that earlier rows name."""

    def __init__(self, jobs: Iterable[Job]) -> None:
        self._listed: dict[str, list[Job]] = defaultdict(list)
        for job in (job for job in jobs if isinstance(job.path, Shard)):
            self._listed[job.path].append(job)
        self._videos: dict[Job, dict[str, Job]] = defaultdict(dict)

    def __bool__(self) -> bool:
        return bool(self._listed)

    def job_of(self, path: str, reference: str | None, *, by_pair: bool) -> Job | None:
        """That of a row, if the row is of a video in one of the shards."""
        shard, entry = split_member(path)
        for job in self._listed.get(shard, ()) if shard and entry is not None else ():
            if job.reference == reference or not by_pair:
                assert isinstance(job.path, Shard)
                assert entry is not None
                return self._videos[job].setdefault(
                    entry, Job(Member(job.path, entry), job.reference)
                )
        return None

    def left(self, job: Job, finished: Collection[Job]) -> Iterator[Job]:
        """If each of a shard's videos has had a row, the unfinished ones; else the shard's rest.

        Whoever reads a row whole tells its `Member` the row's offset and count, if those hold.
        """
        if not (isinstance(job.path, Shard) and (videos := self._videos.get(job))):
            yield job
            return
        members = {each.path: each for each in videos.values() if isinstance(each.path, Member)}
        again = [each for each in members.values() if each not in finished]
        is_whole = any(getattr(name, "count_in_shard", None) == len(videos) for name in members)
        is_whole = is_whole and len(again) < len(videos)  # A failed row says nothing of a change.
        if is_whole and all(getattr(each.path, "offset", None) is not None for each in again):
            yield from again
        else:
            done = frozenset(str(name) for name, each in members.items() if each in finished)
            yield Job(Shard(job.path.file, done), job.reference)
