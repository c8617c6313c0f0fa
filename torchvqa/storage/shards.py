"""Tar shards in WebDataset's layout, and the videos in them. Nothing is unpacked to disk.

A video is named ``SHARD#MEMBER``. Members whose names agree up to the first dot are one sample.
"""

import io
import os
import re
import tarfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO, Self

from torchvqa.errors import FetchError
from torchvqa.filenames import PICTURE_SUFFIXES, VIDEO_SUFFIXES, suffix_of
from torchvqa.storage import tar
from torchvqa.storage.locations import (
    HELD_BYTES,
    Location,
    Stamp,
    fresh,
    path_of,
    time_as_text,
    window,
)

_MOST_WAITING = 16  # Pictures, which are scored only if their sample has no video.
_MOST_UNPACKED = 2 << 30


class Shard(Location):
    """Many videos in one file.

    Attributes:
        file: A local path or a `Remote`.
        finished: The names of the videos that are to be left out.
    """

    __slots__ = ("file", "finished")
    file: str
    finished: frozenset[str]

    def __new__(cls, file: str, finished: frozenset[str] = frozenset()) -> Self:
        self = super().__new__(cls, file)
        self.file, self.finished = file, finished
        return self

    @property
    def is_remote(self) -> bool:
        return isinstance(self.file, Location)

    def open(self, mode: str = "rb") -> BinaryIO:
        raise FetchError(f"{self}: a shard holds many videos; name one of them, as {self}#NAME")

    def stamp(self) -> Stamp:
        if isinstance(self.file, Location):
            return self.file.stamp()
        with tar.naming_faults(self):
            status = Path(self.file).stat()
        return Stamp(status.st_size, time_as_text(status.st_mtime_ns))

    def fresh(self) -> Self:
        return type(self)(fresh(self.file), self.finished)

    def fetch(self) -> None:
        if isinstance(self.file, Location):
            with self.file.open() as file:
                file.read(1)

    def videos(self, *, with_bytes: bool = True) -> Iterator[Location]:
        """In one pass. What keeps it from going on comes last, as a video that fails to open."""
        count, waiting, fault = 0, None, None
        try:
            for member in self._chosen(with_bytes):
                yield from [waiting] if waiting and waiting not in self.finished else []
                count, waiting = count + 1, member
        except FetchError as error:
            fault = Broken(self, str(error))
        if waiting is None:
            fault = fault or Broken(self, f"{self}: the shard holds no video")
        elif waiting not in self.finished:
            waiting.count_in_shard = None if fault else count
            yield waiting
        yield from [fault] if fault else []

    def _chosen(self, with_bytes: bool) -> Iterator["Member"]:
        pictures: list[Member] = []
        key, has_video = None, False
        try:
            for member in self._members(with_bytes):
                if member.key != key or len(pictures) >= _MOST_WAITING:
                    yield from pictures
                    pictures, key, has_video = [], member.key, has_video and member.key == key
                if suffix_of(member.entry) not in PICTURE_SUFFIXES:
                    pictures, has_video = [], True
                    yield member
                elif not has_video:
                    pictures.append(member)
        except FetchError:
            yield from pictures
            raise
        yield from pictures

    def _members(self, with_bytes: bool) -> Iterator["Member"]:
        seen, header = set[str](), None
        with (
            tar.naming_faults(self, lambda: header.name if header else None),
            path_of(self.file).open("rb") as file,
        ):
            plain, stamp, bare = tar.unpacked(file), self.stamp(), Shard(self.file).fresh()
            for header in tar.headers(plain):
                is_hidden = header.name.rpartition("/")[2].startswith(".")
                if header.isdir() or is_hidden or suffix_of(header.name) not in VIDEO_SUFFIXES:
                    continue
                entry = header.name
                while entry in seen:  # A tar may have one name twice.
                    entry = f"./{entry}"
                seen.add(entry)
                member = Member(bare, entry, header.offset)
                if with_bytes and member not in self.finished:
                    member._take(plain, header, stamp, is_compressed=plain is not file)
                elif plain is file:
                    tar.check_whole(file, header)
                yield member


class Member(Location):
    """A video in a shard.

    Attributes:
        entry: Its name there.
        offset: Where its header starts in the shard, if that is known.
        count_in_shard: For a shard's last video, how many the shard has.
    """

    __slots__ = ("_content", "_stamp", "count_in_shard", "entry", "offset", "shard")
    shard: Shard
    entry: str
    offset: int | None
    count_in_shard: int | None
    _stamp: Stamp | None
    _content: bytes | int | FetchError | None  # A large one is read from this place in the shard.

    def __new__(
        cls, shard: Shard, entry: str = "", offset: int | None = None, count: int | None = None
    ) -> Self:
        self = super().__new__(cls, f"{shard}#{entry}")
        self.shard, self.entry, self.offset, self.count_in_shard = shard, entry, offset, count
        self._stamp = self._content = None
        return self

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.shard, self.entry

    @property
    def name(self) -> str:
        return self.entry.rpartition("/")[2]

    @property
    def key(self) -> str:
        return self.entry.removesuffix(self.name) + self.name.partition(".")[0]

    @property
    def is_remote(self) -> bool:
        return self.shard.is_remote

    @property
    def has_failed(self) -> bool:
        return isinstance(self._content, FetchError)

    def open(self, mode: str = "rb") -> BinaryIO:
        size, content = self.stamp().size or 0, self._content
        if isinstance(content, bytes):
            return io.BytesIO(content)
        assert isinstance(content, int)
        with tar.naming_faults(self.shard):
            file = path_of(self.shard.file).open("rb")

        def read(start: int, most: int) -> bytes:
            file.seek(content + start)
            return file.read(most)

        return window(read, size, file.close)

    def stamp(self) -> Stamp:
        """Its own size, and the shard's time."""
        self.fetch()
        if isinstance(self._content, FetchError):
            raise FetchError(*self._content.args)
        return self._stamp or Stamp()

    def fresh(self) -> Self:
        return type(self)(self.shard, self.entry, self.offset, self.count_in_shard)

    def fetch(self) -> None:
        if self._content is None:
            try:
                self._find()
            except FetchError as error:
                self._content = FetchError(*error.args)

    def _find(self) -> None:
        shard = self.shard.fresh()
        stamp = shard.stamp()
        if self.offset is None:
            self.offset = _offset_of(self.entry, shard, stamp)
        with ExitStack() as opened:
            opened.enter_context(tar.naming_faults(shard, lambda: self.entry))
            file = opened.enter_context(path_of(shard.file).open("rb"))
            plain = tar.unpacked(file)
            header = next(opened.enter_context(closing(tar.headers(plain, self.offset))), None)
            if not (header and re.fullmatch(rf"(\./)*{re.escape(header.name)}", self.entry)):
                raise FetchError(f"{self}: the shard has changed, and it is no longer there")
            self._take(plain, header, stamp, is_compressed=plain is not file)

    def _take(
        self, file: BinaryIO, header: tarfile.TarInfo, shard: Stamp, *, is_compressed: bool
    ) -> None:
        self._stamp = Stamp(header.size, shard.modified)
        if not header.isreg() or header.issparse():
            self._content = FetchError(
                f"{self}: is a link or a special file, which is not followed"
            )
        elif is_compressed and header.size > _MOST_UNPACKED:
            self._content = FetchError(f"{self}: a video in a compressed shard may have 2 GB")
        elif is_compressed or header.size <= HELD_BYTES:
            self._content = tar.content_of(file, header)
        else:
            tar.check_whole(file, header)
            self._content, self.shard = header.offset_data, self.shard.fresh()


class Broken(Location):
    """Stands for what is left of a shard, so that the cause gets a row."""

    __slots__ = ("cause",)
    cause: str

    def __new__(cls, shard: str, cause: str = "") -> Self:
        self = super().__new__(cls, shard)
        self.cause = cause
        return self

    def open(self, mode: str = "rb") -> BinaryIO:
        raise FetchError(self.cause)

    def stamp(self) -> Stamp:
        return Stamp()


def _offset_of(entry: str, shard: Shard, stamp: Stamp) -> int:
    """A table may name many videos of one shard, which is then walked only once."""
    index = _index(str(shard) if shard.is_remote else os.path.realpath(shard), stamp)
    for video in () if entry in index else shard.videos(with_bytes=False):
        if isinstance(video, Member):
            index[video.entry] = video.offset or 0
        elif entry not in index:
            video.open()  # It raises the cause.
    if entry not in index:
        raise FetchError(f"{shard}#{entry}: the shard has no such video")
    return index[entry]


@lru_cache(maxsize=256)
def _index(shard: str, stamp: Stamp) -> dict[str, int]:
    return {}
