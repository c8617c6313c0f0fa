"""A `Location` as a file that FFmpeg reads through Python, and so with no network of its own."""

import re
from typing import Self

from torchvqa.errors import FetchError
from torchvqa.storage.locations import Location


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

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._file.close()
        if self._failure and (error is None or isinstance(error, Exception)):
            raise FetchError(self._failure) from None
