"""The pieces of files that a playlist names. None may lie outside the playlist's folder."""

import math
import re
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import BinaryIO, NamedTuple
from urllib.parse import unquote

from torchvqa.errors import VideoError

_LARGEST, MOST_SEGMENTS = 1 << 24, 100_000
LIMIT = f"a playlist must list from 1 to {MOST_SEGMENTS:,} segments"


class Segment(NamedTuple):
    file: Path
    start: int = 0
    stop: float = math.inf


def playlist_text(name: str | Path) -> bytes:
    with Path(name).open("rb") as file:
        text = file.read(_LARGEST + 1)
    if len(text) > _LARGEST:
        raise VideoError(f"{name}: a playlist may have at most 16 MB")
    return text


def limited(name: str, segments: Iterable[Segment]) -> list[Segment]:
    found = list(islice(segments, MOST_SEGMENTS + 1))
    if not 0 < len(found) <= MOST_SEGMENTS:
        raise VideoError(f"{name}: {LIMIT}")
    return found


def joined_url(base: str, url: str) -> str:
    """Unlike ``urljoin``, it keeps a ``..`` that leaves the base."""
    return url if _is_absolute(url) else base[: base.rfind("/") + 1] + url if url else base


def file_below(name: str, url: str, *, is_quoted: bool = True) -> Path:
    """The file that a playlist means. A link out of its folder is refused too."""
    folder = Path(name).absolute().parent
    file = folder / url
    if is_quoted and not file.is_file():
        file = folder / unquote(re.split("[?#]", url)[0])
    is_address = re.match(r"[A-Za-z][\w+.-]+:", url)
    if is_address or not file.resolve().is_relative_to(folder.resolve()):
        raise VideoError(f"{name}: it refers to something that is not in or below its folder")
    return file


def _is_absolute(url: str) -> bool:
    return bool(re.match(r"/|[A-Za-z][\w+.-]*:", url))


class JoinedSegments:
    """Reads as one file. One that is missing is left out."""

    def __init__(self, segments: list[Segment]) -> None:
        self._segments, self._left = iter(segments), 0.0
        self._file: BinaryIO | None = None

    def read(self, size: int) -> bytes:
        while not (self._file and (data := self._file.read(int(min(size, self._left))))):
            self.close()
            if (segment := next(self._segments, None)) is None:
                return b""
            if segment.file.is_file():
                self._file = segment.file.open("rb")
                self._left = segment.stop - self._file.seek(segment.start)
        self._left -= len(data)
        return data

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = None
