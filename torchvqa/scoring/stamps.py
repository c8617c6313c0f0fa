"""A file's size and modification time, by which a resumed run sees that it has changed."""

import os
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from stat import S_ISREG

from torchvqa.filenames import sequence_files
from torchvqa.video.reading.pipes import is_descriptor

STAMP_KEYS = ("file_size", "file_modified", "reference_size", "reference_modified")

_EPOCH = datetime(1970, 1, 1)

Stamps = dict[str, int | str | None]


def stamps_of(video: str | os.PathLike[str], reference: str | os.PathLike[str] | None) -> Stamps:
    """The values of `STAMP_KEYS`: bytes, and UTC as text. A pipe or a missing file has neither."""
    return dict(zip(STAMP_KEYS, stamp_of(video) + stamp_of(reference), strict=True))


def have_changed(then: Stamps, now: Stamps) -> bool:
    """Only values that both have count, so a row without them stays valid."""
    pairs = ((then.get(key), now.get(key)) for key in STAMP_KEYS)
    return any(None not in pair and pair[0] != pair[1] for pair in pairs)


def stamp_of(name: str | os.PathLike[str] | None) -> tuple[int | None, str | None]:
    """Numbered images have the sum of their sizes, and the time of the latest."""
    if name is None or is_descriptor(os.fspath(name)):
        return None, None
    with suppress(OSError, ValueError, OverflowError):
        if S_ISREG((file := os.stat(name)).st_mode):  # noqa: PTH116  Quicker, for a million.
            return file.st_size, _as_text(file.st_mtime_ns)
    with suppress(OSError, ValueError, OverflowError):
        files = [each.stat() for each in sequence_files(Path(name))]
        return sum(f.st_size for f in files), _as_text(max(f.st_mtime_ns for f in files))
    return None, None


def _as_text(nanoseconds: int) -> str:
    return (_EPOCH + timedelta(0, 0, nanoseconds // 1000)).isoformat("T", "microseconds") + "Z"
