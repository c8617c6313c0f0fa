"""Finding the video file that a table's row names."""

import os
import unicodedata
from collections import defaultdict
from functools import cached_property
from pathlib import Path, PurePosixPath

from torchvqa.errors import VideoError
from torchvqa.filenames import VIDEO_SUFFIXES


def bare_name(name: str) -> str:
    """Without folders or a video's extension, in one case and one Unicode form."""
    path = PurePosixPath(unicodedata.normalize("NFC", name).casefold().replace("\\", "/"))
    return path.stem if path.suffix in VIDEO_SUFFIXES else path.name


class Locator:
    """Finds a name as a path under a root, or else as the one video below it with that name.

    Public tables often leave out the folder or the extension. A name that has a folder is never
    matched in another one, since ``low/a.mp4`` and ``high/a.mp4`` are different videos.
    """

    def __init__(self, root: Path) -> None:
        self.root = root

    def find(self, name: str) -> Path:
        if not name:
            raise VideoError("the file's name is missing")
        written = PurePosixPath(name.replace("\\", "/"))
        for path in (self.root / name, self.root / written):
            if os.path.isfile(path):  # noqa: PTH113  Unlike Path's, false for an impossible name.
                return path
        suffix = written.suffix.casefold()
        matches = [
            path
            for path in self._by_name.get(bare_name(name), [])
            if (suffix not in VIDEO_SUFFIXES or path.suffix.casefold() == suffix)
            and (len(written.parts) == 1 or path.parent == self.root / written.parent)
        ]
        if len(matches) > 1:
            raise VideoError(f"{name}: could be {matches[0]} or {matches[1]}")
        if not matches:
            raise VideoError(f"{name}: no such file under {self.root}")
        return matches[0]

    @cached_property
    def _by_name(self) -> dict[str, list[Path]]:
        index = defaultdict(list)
        for path in sorted(self.root.rglob("*")):
            if path.suffix.casefold() in VIDEO_SUFFIXES and path.is_file():
                index[bare_name(path.name)].append(path)
        return index
