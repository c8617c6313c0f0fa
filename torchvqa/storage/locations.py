"""A file that no local path leads to. As text it is its name, which is always safe to show."""

import io
import shutil
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path, PurePosixPath
from tempfile import SpooledTemporaryFile
from threading import Lock
from typing import IO, Any, BinaryIO, NamedTuple, Self, TypeVar

from torchvqa.errors import FetchError

_Name = TypeVar("_Name", bound=str | Path)

HELD_BYTES = 32 << 20  # The most of one file that is kept in memory.
_EPOCH = datetime(1970, 1, 1)


class Stamp(NamedTuple):
    """Bytes, and the time of the last change as ISO 8601 text."""

    size: int | None = None
    modified: str | None = None


def time_as_text(nanoseconds: int) -> str:
    return (_EPOCH + timedelta(0, 0, nanoseconds // 1000)).isoformat("T", "microseconds") + "Z"


class Location(str):
    """It has the part of `Path`'s interface that readers use, so `path_of` may give either.

    Its text must never be taken for a local path: a shard's member can have any name.
    """

    __slots__ = ()

    def open(self, mode: str = "rb") -> BinaryIO:
        """Each call gives a file with a position of its own. Any failure is a `FetchError`."""
        raise NotImplementedError

    def stamp(self) -> Stamp:
        raise NotImplementedError

    @property
    def name(self) -> str:
        return self.rpartition("/")[2]

    @property
    def parent(self) -> "Place":
        """What the names in it are relative to, if it is a table."""
        return Path()

    def __truediv__(self, name: str) -> "Location":
        raise FetchError(f"{self}: is not a folder")

    def with_name(self, name: str) -> "Place":
        return self.parent / name

    def with_suffix(self, suffix: str) -> "Place":
        return self.with_name(self.stem + suffix)

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem

    @property
    def is_remote(self) -> bool:
        return False

    @property
    def has_failed(self) -> bool:
        """Whether it remembers a failure, which a `fresh` copy does not."""
        return False

    def is_file(self) -> bool:
        return True

    def is_dir(self) -> bool:
        return False

    def read_bytes(self) -> bytes:
        with self.open() as file:
            return file.read()

    def images(self) -> list[Any]:
        """As `sequence_files` gives them for a path."""
        return []

    def fresh(self) -> Self:
        """A copy to read from. What it fetches is freed with it, and not with a list of jobs."""
        return self

    def fetch(self) -> None:
        """Get the bytes that a reader will ask for first."""


Place = Path | Location


def path_of(name: str | Path) -> Place:
    return name if isinstance(name, Location) else Path(name)


def fresh(name: _Name) -> _Name:
    return name.fresh() if isinstance(name, Location) else name


def size_of(name: str) -> int:
    return (name.stamp().size or 0) if isinstance(name, Location) else Path(name).stat().st_size


class Held(Location):
    """Bytes or an open file that a program passed. The file is read from its start."""

    __slots__ = ("_content", "_lock")
    _content: "bytes | IO[bytes]"
    _lock: Lock

    def __new__(cls, name: str, content: Any) -> Self:
        self = super().__new__(cls, name)
        if isinstance(content, bytes | bytearray | memoryview):
            content = bytes(content)
        elif isinstance(content, io.TextIOBase):
            raise TypeError(f"{name} is open as text; open it with the mode 'rb'")
        elif not getattr(content, "seekable", lambda: hasattr(content, "seek"))():
            stream, content = content, SpooledTemporaryFile(HELD_BYTES)  # noqa: SIM115
            shutil.copyfileobj(stream, content)
        self._content, self._lock = content, Lock()
        return self

    def renamed(self, name: str) -> "Held":
        return Held(name, self._content)

    def __reduce__(self) -> tuple[Any, ...]:
        return Held, (str(self), self.read_bytes())

    def open(self, mode: str = "rb") -> BinaryIO:
        if isinstance(self._content, bytes):
            return io.BytesIO(self._content)
        return window(self._read, self.stamp().size or 0)

    def stamp(self) -> Stamp:
        if isinstance(self._content, bytes):
            return Stamp(len(self._content))
        with self._lock:
            self._content.seek(0, io.SEEK_END)
            return Stamp(self._content.tell())

    def _read(self, start: int, size: int) -> bytes:
        assert not isinstance(self._content, bytes)
        try:
            with self._lock:
                self._content.seek(start)
                return self._content.read(size)
        except Exception as error:
            raise FetchError(f"{self}: reading it failed: {type(error).__name__}") from error


def window(
    read: Callable[[int, int], bytes], size: int, close: Callable[[], None] = lambda: None
) -> BinaryIO:
    """A file of this size, whose bytes come from ``read(start, most)``."""
    return io.BufferedReader(_Window(read, size, close))


class _Window(io.RawIOBase):
    def __init__(
        self, read: Callable[[int, int], bytes], size: int, close: Callable[[], None]
    ) -> None:
        self._read, self._size, self._close, self._at = read, size, close, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = max(0, offset + (0, self._at, self._size)[whence])
        return self._at

    def readinto(self, buffer: Any) -> int:
        most = min(len(buffer), self._size - self._at)
        data = self._read(self._at, most) if most > 0 else b""
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)

    def close(self) -> None:
        self._close()
        super().close()
