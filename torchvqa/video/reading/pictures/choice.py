"""Telling from a file's first bytes whether it needs a picture library."""

from collections.abc import Callable

from torchvqa.storage.locations import path_of
from torchvqa.video.reading.pictures.album import Album
from torchvqa.video.reading.pictures.animations import animated_webp, jpeg_xl
from torchvqa.video.reading.pictures.tiff import tiff_pages

Opener = Callable[[str], Album | None]

_ANIMATED = 2  # A flag of WebP's.


def library_for(name: str) -> Opener | None:
    """What it gives may be None too, if FFmpeg will do after all."""
    if not path_of(name).is_file():
        return None
    with path_of(name).open("rb") as file:
        start = file.read(21).ljust(21)
    if start.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
        return tiff_pages
    if start.startswith((b"\xff\x0a", b"\0\0\0\x0cJXL ")):
        return jpeg_xl
    return animated_webp if start[8:16] == b"WEBPVP8X" and start[20] & _ANIMATED else None
