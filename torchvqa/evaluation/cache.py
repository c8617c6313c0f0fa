"""Features on disk, so that a video is measured once. docs/formats.md defines the format."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from torchvqa.files import cache_folder, staged
from torchvqa.storage.locations import Place

FORMAT_VERSION = 1
_READER = 3  # Raise it when files come to be read or paired in another way.


class FeatureCache:
    """A folder with one small JSON file for each video, reference and metric.

    The key holds the files' contents, not their names, so moving a data set costs nothing and
    editing a file can never give stale features.

    Args:
        folder: By default ``torchvqa/features`` under ``$XDG_CACHE_HOME`` or ``~/.cache``.
    """

    def __init__(self, folder: str | os.PathLike[str] | None = None) -> None:
        self.folder = Path(folder) if folder is not None else cache_folder("features")
        self.folder.mkdir(parents=True, exist_ok=True)
        self._digests: dict[tuple[object, ...], str] = {}

    def entry(self, files: Sequence[Place], settings: Mapping[str, Any]) -> Path:
        """Where the features of these files, under these settings, belong."""
        key = json.dumps(
            [[self._digest(file) for file in files], settings], sort_keys=True, default=float
        )
        return self.folder / f"{hashlib.sha256(key.encode()).hexdigest()}.json"

    def load(self, entry: Path, names: Sequence[str]) -> tuple[dict[str, float], list[str]] | None:
        """The features and the warnings that came with them; None if they must be measured."""
        try:
            record = json.loads(entry.read_text(encoding="utf-8"))
            if record["format_version"] != FORMAT_VERSION:
                return None
            return {name: float(record["features"][name]) for name in names}, list(
                record["warnings"]
            )
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def is_current(self, entry: Path) -> bool:
        """Whether an entry's files were read and paired as they would be now."""
        return self._reader_of(entry) == _READER

    def _reader_of(self, entry: Path) -> int:
        try:
            return int(json.loads(entry.read_text(encoding="utf-8"))["reader"])
        except (OSError, ValueError, KeyError, TypeError):
            return 1

    def store(self, entry: Path, features: dict[str, float], warnings: list[str]) -> None:
        record = {"format_version": FORMAT_VERSION, "features": features, "warnings": warnings}
        with staged(entry) as temporary:
            temporary.write_text(json.dumps(record | {"reader": _READER}), encoding="utf-8")

    def _digest(self, file: Place) -> str:
        identity: tuple[object, ...]
        if isinstance(file, Path):
            identity = file, (status := file.stat()).st_size, status.st_ctime_ns
        else:
            identity = str(file), *file.stamp()
        if identity not in self._digests:
            content: Any
            with file.open("rb") as content:
                self._digests[identity] = hashlib.file_digest(content, "sha256").hexdigest()
        return self._digests[identity]
