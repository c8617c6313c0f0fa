"""The package's exceptions. Imports nothing of it, so that every layer can raise them."""

from collections.abc import Iterator
from contextlib import contextmanager


class VideoError(ValueError):
    """A file that cannot be scored. The message names the file and the cause."""


class FetchError(VideoError):
    """A file's bytes cannot be had. That is no damage to the file, so no part of it is scored."""


class WeightsError(OSError):
    """A metric's pretrained weights cannot be downloaded or read. The message says what to do."""


class CompilerError(ImportError):
    """Numba cannot be loaded, and a kernel that is needed has not been compiled before."""


@contextmanager
def needs_extra(extra: str, user: str) -> Iterator[None]:
    """Around the import of an optional package: names the extra that brings it."""
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"{user} needs {(error.name or 'a package').partition('.')[0]}: "
            f"install torchvqa's `{extra}` extra"
        ) from error
