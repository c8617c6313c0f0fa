"""Walking through a tar file's headers, and noticing where it is cut off or damaged."""

import bz2
import gzip
import io
import lzma
import tarfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO, Self

from torchvqa.errors import FetchError

_UNPACKERS: dict[bytes, Callable[[BinaryIO], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh91AY&SY": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}


def unpacked(file: BinaryIO) -> BinaryIO:
    """The file itself, unless it is compressed."""
    start = file.read(10)
    file.seek(0)
    return next((each(file) for sign, each in _UNPACKERS.items() if start.startswith(sign)), file)


def headers(file: BinaryIO, offset: int = 0) -> Generator[tarfile.TarInfo, None, None]:
    """From the one at ``offset`` on. While one is given, the file stands at its content."""
    has_ended = False

    class Header(tarfile.TarInfo):
        """`tarfile` takes a cut or a damaged header for the end, without a word."""

        @classmethod
        def fromtarfile(cls, archive: tarfile.TarFile) -> Self:
            nonlocal has_ended
            try:
                found = super().fromtarfile(archive)
            except tarfile.HeaderError as error:
                kind = type(error).__name__
                has_ended |= kind == "EOFHeaderError"  # Zeros. Another tar may have been joined on.
                if kind == "EOFHeaderError" or (kind == "EmptyHeaderError" and has_ended):
                    raise
                is_cut = kind in ("EmptyHeaderError", "TruncatedHeaderError")
                raise (EOFError if is_cut else tarfile.ReadError)() from None
            has_ended = False
            return found

    file.seek(offset)
    with tarfile.TarFile(fileobj=file, tarinfo=Header, ignore_zeros=True, encoding="utf-8") as tar:
        while header := tar.next():
            tar.members.clear()  # type: ignore[attr-defined]
            if header.size < 0:
                raise tarfile.ReadError
            yield header


def content_of(file: BinaryIO, header: tarfile.TarInfo) -> bytes:
    if len(data := file.read(header.size)) < header.size:
        raise EOFError
    return data


def check_whole(file: BinaryIO, header: tarfile.TarInfo) -> None:
    """Without reading it. The file must not be compressed."""
    if file.seek(0, io.SEEK_END) < header.offset_data + header.size:
        raise EOFError


@contextmanager
def naming_faults(shard: str, last: Callable[[], str | None] = lambda: None) -> Iterator[None]:
    """``last`` gives the name of the last member that was met."""
    try:
        yield
    except (EOFError, tarfile.TarError, zlib.error, lzma.LZMAError, OSError, MemoryError) as error:
        if isinstance(error, OSError) and error.strerror:
            is_missing = isinstance(error, FileNotFoundError)
            cause = "no such file" if is_missing else error.strerror.lower()
        elif (name := last()) is None:
            cause = "not a tar file, or its start is damaged"
        else:
            is_cut = isinstance(error, EOFError) or "unexpected end" in str(error)
            cause = f"the shard is {'cut off' if is_cut else 'damaged'} in or after {name}"
        raise FetchError(f"{shard}: {cause}") from error
