"""Where caches go, and writing a file safely. Any layer may use it."""

import errno
import io
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TextIO

_HELD: dict[Path, ExitStack] = {}  # By file, the locks of this process.


def cache_folder(kind: str) -> Path:
    """``torchvqa/<kind>`` under ``$XDG_CACHE_HOME`` or ``~/.cache``. It may not exist yet."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "torchvqa", kind)


@contextmanager
def staged(destination: str | os.PathLike[str]) -> Iterator[Path]:
    """A path of the same name to write to, which replaces the destination if the block succeeds."""
    path = Path(destination)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {path.parent}")
    with naming_full_disk(path), TemporaryDirectory(dir=path.parent, prefix=".torchvqa-") as folder:
        temporary = Path(folder).absolute() / path.name
        yield temporary
        if path.is_file():
            shutil.copymode(path, temporary)
        locks = _HELD.get(path.resolve()) if sys.platform != "win32" else None
        with locks.pop_all() if locks else ExitStack():  # The old file's goes once it is replaced.
            if locks:
                _lock(temporary, locks)
            temporary.replace(path)


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Be the only run that writes a file. The system lets go if the process is killed.

    A file that is not there is made, and is removed again if it stays empty.

    Raises:
        BlockingIOError: Another run has it.
    """
    with ExitStack() as locks:
        is_new = not path.exists()
        if is_new or path.is_file():
            try:
                _lock(path, locks)
            except (BlockingIOError, TimeoutError):
                cause = "another run is writing to it; wait for that one, or choose another file"
                raise BlockingIOError(errno.EAGAIN, cause, os.fspath(path)) from None
            _HELD[path.resolve()] = locks
        try:
            yield
        finally:
            _HELD.pop(path.resolve(), None)
            with suppress(OSError):
                if is_new and not path.stat().st_size:
                    path.unlink()


def _lock(path: Path, locks: ExitStack) -> None:
    if sys.platform == "win32":  # There an open file cannot be replaced.
        from filelock import FileLock

        locks.enter_context(FileLock(f"{path}.lock", timeout=0))
        return
    import fcntl

    while True:
        file = locks.enter_context(path.open("ab"))
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
                return  # Some network file systems have no locks.
            raise
        with suppress(FileNotFoundError):  # Its last holder may have replaced it meanwhile.
            if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                return


def open_text(path: Path, mode: str) -> TextIO:
    """To write UTF-8 to. A name that is not valid text is escaped, and an error names the file."""
    return io.TextIOWrapper(
        io.BufferedWriter(_NamedFile(path, mode)), "utf-8", "backslashreplace", newline=""
    )


class _NamedFile(io.FileIO):
    def write(self, data: Any) -> int:
        with naming_full_disk(self.name):
            return super().write(data)


@contextmanager
def naming_full_disk(path: Any) -> Iterator[None]:
    """The system's error for a full disk names no file."""
    try:
        yield
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC))
        if is_full and (error.filename is None or ".torchvqa-" in str(error.filename)):
            error.filename = os.fspath(path)
        raise
