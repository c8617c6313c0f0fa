"""A file's size and modification time, by which a resumed run sees that it has changed."""

import os
from datetime import datetime, timedelta
from pathlib import Path

from torchvqa.filenames import sequence_files
from torchvqa.video.reading.pipes import is_descriptor

STAMP_KEYS = ("file_size", "file_modified", "reference_size", "reference_modified")

_EPOCH = datetime(1970, 1, 1)

Stamps = dict[str, int | str | None]


def stamps_of(video: str | os.PathLike[str], reference: str | os.PathLike[str] | None) -> Stamps:
    """The values of `STAMP_KEYS`: bytes, and UTC as text. A pipe or a missing file has neither."""
    return dict(zip(STAMP_KEYS, (*_stamp(video), *_stamp(reference)), strict=True))


def have_changed(then: Stamps, now: Stamps) -> bool:
    """Only values that both have count, so a row without them stays valid."""
    pairs = ((then.get(key), now.get(key)) for key in STAMP_KEYS)
    return any(None not in pair and pair[0] != pair[1] for pair in pairs)


def _stamp(name: str | os.PathLike[str] | None) -> tuple[int | None, str | None]:
    """Numbered images have the sum of their sizes, and the time of the latest."""
    if name is None or is_descriptor(os.fspath(name)):
        return None, None
    try:
        files = [os.stat(name)] if os.path.isfile(name) else []  # noqa: PTH113, PTH116  Quicker.
        files = files or [file.stat() for file in sequence_files(Path(name))]
        modified = _EPOCH + timedelta(microseconds=max(file.st_mtime_ns for file in files) // 1000)
    except (OSError, ValueError, OverflowError):
        return None, None
    return sum(file.st_size for file in files), modified.isoformat(timespec="microseconds") + "Z"
