"""Animated WebP, and JPEG XL. PyAV's FFmpeg decodes neither."""

import io
import re
from collections.abc import Iterator
from fractions import Fraction
from itertools import islice
from statistics import median_low
from typing import Any

import numpy as np

from torchvqa.errors import needs_extra
from torchvqa.storage.locations import path_of
from torchvqa.video.reading.color.profiles import unless_srgb
from torchvqa.video.reading.containers import check_frame_size
from torchvqa.video.reading.formats import Tags
from torchvqa.video.reading.frames import Frame
from torchvqa.video.reading.pictures.album import Album, exif_turn

_TIMED = 30  # Frames whose durations give the rate.
_SHORTEST, _USUAL = (
    10,
    100,
)  # In ms. Browsers show the shortest frames for the usual time.
_EXIF_ORIENTATION = 274


def animated_webp(name: str) -> Album:
    from PIL import Image

    with Image.open(io.BytesIO(path_of(name).read_bytes()), formats=["WEBP"]) as opened:
        image: Any = opened
        check_frame_size(name, *image.size)
    tags = Tags(profile=unless_srgb(image.info.get("icc_profile")))
    turn = exif_turn(image.getexif().get(_EXIF_ORIENTATION))

    def durations() -> Iterator[int]:
        """While each is given, ``image`` holds that frame."""
        for number in range(image.n_frames):
            image.seek(number)
            image.load()
            yield image.info["duration"] if image.info["duration"] > _SHORTEST else _USUAL

    def frames() -> Iterator[Frame]:
        time = 0
        for duration in durations():
            yield Frame.of_pixels(np.asarray(image), turn, tags, milliseconds=time)
            time += duration

    first = list(islice(durations(), _TIMED))
    usual = [each for each in first if abs(each - median_low(first)) <= 1]
    return Album(frames(), "webp", image.n_frames, Fraction(1000 * len(usual), sum(usual)))


def jpeg_xl(name: str) -> Album:
    """The library tells neither the colour space nor the timing."""
    with needs_extra("pictures", "JPEG XL"):
        import imagecodecs
    content = path_of(name).read_bytes()
    # It tells the size before it decodes only by refusing a place for the pixels.
    try:
        imagecodecs.jpegxl_decode(content, index=0, out=np.zeros(1, np.uint8))
    except ValueError as error:
        sides = [int(side) for side in re.findall(r"\d+", str(error).rpartition("(")[2])]
        check_frame_size(name, *sorted([1, 1, *sides])[:-3:-1])
    pixels = imagecodecs.jpegxl_decode(content)
    frames = pixels if pixels.ndim == 4 or (pixels.ndim == 3 and pixels.shape[2] > 4) else [pixels]
    return Album(map(Frame.of_pixels, frames), "jpegxl", len(frames), holds_tags=False)
