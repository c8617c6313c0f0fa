"""A file's size and modification time, by which a resumed run sees that it has changed."""

import os
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from stat import S_ISREG

from torchvqa.errors import FetchError
from torchvqa.filenames import sequence_files
from torchvqa.storage.ahead import look_up
from torchvqa.storage.locations import Location, time_as_text
from torchvqa.storage.shards import Member
from torchvqa.tables.jobs import Job
from torchvqa.video.reading.pipes import is_descriptor

STAMP_KEYS = ("file_size", "file_modified", "reference_size", "reference_modified")

Stamps = dict[str, int | str | None]


def stamps_of(video: str | os.PathLike[str], reference: str | os.PathLike[str] | None) -> Stamps:
    """The values of `STAMP_KEYS`: bytes, and UTC as text. A pipe or a missing file has neither."""
    return dict(zip(STAMP_KEYS, stamp_of(video) + stamp_of(reference), strict=True))


def have_changed(then: Stamps, now: Stamps) -> bool:
    """Only values that both have count, so a row without them stays valid."""
    pairs = ((then.get(key), now.get(key)) for key in STAMP_KEYS)
    return any(None not in pair and pair[0] != pair[1] for pair in pairs)


class CurrentStamps:
    """Those of many jobs' files. A video in a shard has only the shard's time."""

    def __init__(self, jobs: Iterable[Job], *, uses_reference: bool) -> None:
        self._files = 1 + uses_reference
        self._time_of_shard = cache(lambda shard: stamp_of(shard)[1])
        names = (name for job in jobs for name in job[: self._files] if isinstance(name, Location))
        look_up({id(file): file for file in (getattr(n, "shard", n) for n in names)}.values())

    def of(self, job: Job) -> tuple[int | str | None, ...]:
        """The values of `STAMP_KEYS`."""
        return self._of(job.path) + self._of(job.reference if self._files > 1 else None)

    def hash_of(self, job: Job) -> int:
        """Of those values as a CSV has them."""
        return hash(tuple(["" if each is None else str(each) for each in self.of(job)]))

    def _of(self, name: str | None) -> tuple[int | None, str | None]:
        return (
            (None, self._time_of_shard(name.shard)) if isinstance(name, Member) else stamp_of(name)
        )


def stamp_of(name: str | os.PathLike[str] | None) -> tuple[int | None, str | None]:
    """Numbered images have the sum of their sizes, and the time of the latest."""
    if name is None or is_descriptor(os.fspath(name)):
        return None, None
    if isinstance(name, Location):
        with suppress(FetchError):
            return name.stamp()
        return None, None
    with suppress(OSError, ValueError, OverflowError):
        if S_ISREG((file := os.stat(name)).st_mode):  # noqa: PTH116  Quicker, for a million.
            return file.st_size, time_as_text(file.st_mtime_ns)
    with suppress(OSError, ValueError, OverflowError):
        files = [each.stat() for each in sequence_files(Path(name))]
        return sum(f.st_size for f in files), time_as_text(max(f.st_mtime_ns for f in files))
    return None, None
