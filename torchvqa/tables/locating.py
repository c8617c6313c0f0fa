"""Finding the video file that a table's row names."""

import os
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path, PurePosixPath

from torchvqa.errors import VideoError
from torchvqa.filenames import VIDEO_SUFFIXES, suffix_of
from torchvqa.storage.addresses import is_url, is_web
from torchvqa.storage.locations import Location, Place, path_of
from torchvqa.storage.names import located, split_member
from torchvqa.storage.remote import Remote


def bare_name(name: str) -> str:
    """Without folders or a video's extension, in one case and one Unicode form."""
    name = name.name if isinstance(name, Location) else split_member(name)[1] or name
    path = PurePosixPath(unicodedata.normalize("NFC", name).casefold().replace("\\", "/"))
    return path.stem if path.suffix in VIDEO_SUFFIXES else path.name


class Locator:
    """Finds a name as a path under a root, or else as the one video below it with that name.

    Public tables often leave out the folder or the extension. A name that has a folder is never
    matched in another one, since ``low/a.mp4`` and ``high/a.mp4`` are different videos.
    """

    def __init__(self, root: Place) -> None:
        self.root = root

    def find(self, name: str) -> Place:
        """A URL, or a video in a shard, is not looked for. Nor is a full name under a URL."""
        if not name:
            raise VideoError("the file's name is missing")
        if is_url(name):
            return path_of(located(name))
        shard, entry = split_member(name)
        if isinstance(self.root, Remote):
            if shard or suffix_of(name) in VIDEO_SUFFIXES or is_web(self.root):
                file = self.root / (shard or name).replace("\\", "/").removeprefix("./")
                return path_of(located(file.address + (f"#{entry}" if entry else "")))
        elif shard and entry and os.path.isfile(self.root / shard):  # noqa: PTH113
            return path_of(located(f"{self.root / shard}#{entry}"))
        written = PurePosixPath(name.replace("\\", "/"))
        for path in (self.root / name, self.root / written) if isinstance(self.root, Path) else ():
            if os.path.isfile(path):  # noqa: PTH113  Unlike Path's, false for an impossible name.
                return path
        suffix = written.suffix.casefold()
        matches = [
            path
            for path in self._by_name.get(bare_name(name), [])
            if (suffix not in VIDEO_SUFFIXES or path.suffix.casefold() == suffix)
            and (len(written.parts) == 1 or self._is_in(path, written.parent))
        ]
        if len(matches) > 1:
            raise VideoError(f"{name}: could be {matches[0]} or {matches[1]}")
        if not matches:
            raise VideoError(f"{name}: no such file under {self.root}")
        return matches[0]

    def _is_in(self, path: Place, folder: PurePosixPath) -> bool:
        return path.parent == (self.root / str(folder) / path.name).parent

    @cached_property
    def _by_name(self) -> dict[str, list[Place]]:
        index, root = defaultdict[str, list[Place]](list), self.root
        paths: Sequence[Place]
        paths = root.below() if isinstance(root, Remote) else sorted(Path(root).rglob("*"))
        for path in paths:
            if path.suffix.casefold() in VIDEO_SUFFIXES and path.is_file():
                index[bare_name(path.name)].append(path)
        return index
