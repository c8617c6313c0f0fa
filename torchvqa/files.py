"""Where caches go, and writing so that a failure leaves the old file. Any layer may use it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory


def cache_folder(kind: str) -> Path:
    """``torchvqa/<kind>`` under ``$XDG_CACHE_HOME`` or ``~/.cache``. It may not exist yet."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "torchvqa", kind)


@contextmanager
def staged(destination: str | os.PathLike[str]) -> Iterator[Path]:
    """A path of the same name to write to, which replaces the destination if the block succeeds."""
    path = Path(destination)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {path.parent}")
    with TemporaryDirectory(dir=path.parent, prefix=".torchvqa-") as folder:
        temporary = Path(folder).absolute() / path.name
        yield temporary
        temporary.replace(path)
