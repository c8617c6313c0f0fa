"""What a picture library makes of a file, and the errors that it may raise."""

from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import NamedTuple

from torchvqa.errors import VideoError
from torchvqa.video.reading.formats import Orientation
from torchvqa.video.reading.frames import Frame

# By Exif's number, from 2.
_TURNS = ((0, 0, 1), (0, 1, 1), (0, 1, 0), (1, 0, 0), (1, 0, 1), (1, 1, 1), (1, 1, 0))


class Album(NamedTuple):
    """A file's pictures. Only an animation that keeps time has a ``rate``."""

    frames: Iterator[Frame]
    codec: str
    length: int = 1
    rate: Fraction | None = None
    holds_tags: bool = True


def exif_turn(number: int | None) -> Orientation:
    return Orientation(*map(bool, _TURNS[number - 2] if number and 2 <= number <= 8 else ()))


@contextmanager
def naming_library_faults(name: str) -> Iterator[None]:
    """The libraries raise errors of many kinds for a damaged file."""
    try:
        yield
    except VideoError:
        raise
    except ImportError as error:
        raise VideoError(f"{name}: {error}") from error
    except Exception as error:
        raise VideoError(f"{name}: the picture is damaged: {str(error).strip()}") from error
