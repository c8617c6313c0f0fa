"""A `Location` as a file that FFmpeg reads through Python, and so with no network of its own."""

import re
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import takewhile
from typing import Self, TypeVar

from torchvqa.errors import FetchError
from torchvqa.storage.locations import Location

_T = TypeVar("_T")


class ForeignFile:
    """FFmpeg would take a failure to read for damage. So one is kept, and raised on leaving."""

    def __init__(self, location: Location) -> None:
        self._file, self._failure = location.open(), ""
        # Some formats are known only by their suffix.
        self.name = "video" + location.suffix * bool(re.fullmatch(r"\.\w+", location.suffix, re.A))
        self.seek, self.tell = self._file.seek, self._file.tell

    def read(self, size: int) -> bytes:
        try:
            return b"" if self._failure else self._file.read(size)
        except FetchError as error:
            self._failure = str(error)
            return b""

    def until_failure(self, frames: Generator[_T, None, None]) -> Iterator[_T]:
        """What is decoded after one may be wrong, and a reader might stop before the end."""
        with closing(frames):
            yield from takewhile(lambda _: not self._failure, frames)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._file.close()
        if self._failure and (error is None or isinstance(error, Exception)):
            raise FetchError(self._failure) from None
