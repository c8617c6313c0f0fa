"""TIFF files of several pages, of floats, or with a compression that FFmpeg lacks."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from torchvqa.errors import VideoError, needs_extra
from torchvqa.storage.locations import path_of
from torchvqa.video.reading.color.profiles import unless_srgb
from torchvqa.video.reading.containers import check_frame_size
from torchvqa.video.reading.formats import Tags
from torchvqa.video.reading.frames import Frame
from torchvqa.video.reading.pictures.album import Album, exif_turn

# TIFF's own numbers.
_PLAIN, _LZW = (1, 8, 32773, 32946), 5  # None, Deflate and PackBits need no other package.
_WHITE_IS_ZERO, _GREY, _RGB, _PALETTE, _YCBCR = 0, 1, 2, 3, 6
_JPEG = (6, 7)


def tiff_pages(name: str) -> Album | None:
    """None for one page of the plain kind, which FFmpeg reads with no extra."""
    import tifffile

    with path_of(name).open("rb") as content, tifffile.TiffFile(content) as file:
        pages: Any = file.pages
        chosen = [page.index for page in pages if not (page.is_reduced or page.is_mask)] or [0]
        first = pages[chosen[0]]
        is_plain = first.compression in (*_PLAIN, _LZW) and first.sampleformat == 1
        is_plain = is_plain and first.bitspersample in (1, 4, 8, 16) and not first.is_tiled
        if chosen == [0] and is_plain and not file.is_bigtiff:
            return None

    def frames() -> Iterator[Frame]:
        with path_of(name).open("rb") as content, tifffile.TiffFile(content) as file:
            for index in chosen:
                page: Any = file.pages[index]
                tags = Tags(profile=unless_srgb(page.tags.valueof("InterColorProfile")))
                turn = exif_turn(page.tags.valueof("Orientation"))
                yield Frame.of_pixels(_pixels(name, page), turn, tags)

    return Album(frames(), "tiff", len(chosen))


def _pixels(name: str, page: Any) -> np.ndarray:
    check_frame_size(name, page.imagewidth, page.imagelength)
    colors = _RGB if page.photometric == _YCBCR and page.compression in _JPEG else page.photometric
    if colors not in (_WHITE_IS_ZERO, _GREY, _RGB, _PALETTE):
        kind = getattr(page.photometric, "name", "unknown")
        raise VideoError(f"{name}: a TIFF of this form cannot be read in {kind} colours")
    if page.dtype.kind != "f" and page.dtype not in (bool, np.uint8, np.uint16):
        raise VideoError(f"{name}: a TIFF of {page.dtype} samples has no known black and white")
    if page.compression not in _PLAIN or page.predictor > 2 or page.bitspersample % 8:
        with needs_extra("pictures", "a TIFF of this form"):
            import imagecodecs  # noqa: F401
    pixels: np.ndarray = page.asarray()
    pixels = np.moveaxis(pixels, 0, -1) if page.axes[0] == "S" else pixels
    if colors == _PALETTE:
        return np.asarray(page.colormap.T[pixels.astype(int)])
    if pixels.dtype.kind != "f" and page.bitspersample not in (8, 16):
        pixels = np.rint(pixels * (65535 / (2**page.bitspersample - 1))).astype(np.uint16)
    if colors == _WHITE_IS_ZERO:
        return 1 - pixels if pixels.dtype.kind == "f" else ~pixels
    return np.atleast_3d(pixels)[..., : 4 if colors == _RGB else 2]
