"""ICC profiles. Little CMS converts a picture that has one to sRGB."""

import io
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from torchvqa.video.reading.formats import FrameFormat, Tags
from torchvqa.video.reading.frames import Frame
from torchvqa.video.reading.scaling import Scaler

_SRGB = Tags(curve=13, primaries=1)
_UNSEEN = 2  # Levels by which the many profiles of sRGB differ from each other.
_EXACT = 0x100  # Little CMS's flag against tables that approximate a conversion.


def unless_srgb(profile: bytes | None) -> bytes | None:
    """None for a profile that would change nothing."""
    return None if not profile or _is_srgb(bytes(profile)) else bytes(profile)


def is_usable(profile: bytes) -> bool:
    """Whether it is sound, and is for RGB or for grey."""
    return _transform(profile) is not None


def profile_notes(first: FrameFormat) -> list[str]:
    """What `in_srgb` does to such frames."""
    if first.profile is None:
        return []
    if is_usable(first.profile):
        return ["it was converted from its ICC profile to sRGB"]
    return ["its ICC profile is damaged, or is neither for RGB nor for grey, and was ignored"]


def in_srgb(frames: Iterable[Frame]) -> Iterator[Frame]:
    return map(srgb_frame, frames)


@lru_cache(maxsize=1)
def _srgb_profile() -> Any:
    from PIL import ImageCms

    return ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB"))


def srgb_frame(frame: Frame) -> Frame:
    """One that has no usable profile stays as it is."""
    own = frame.format
    if own.profile is None or not is_usable(own.profile):
        return frame
    name = "gbrp16le" if own.depth > 8 else "gbrp"
    planes = Scaler(name, None, full_range=True, matrix=own.facts.matrix)(frame).planes
    pixels = _converted(np.dstack([plane.numpy() for plane in planes]), own.profile)
    if (alpha := frame.opacity()) is not None:
        peak = np.iinfo(pixels.dtype).max
        pixels = np.dstack([pixels, np.rint(alpha * peak).astype(pixels.dtype)])
    return frame.with_pixels(pixels, _SRGB._replace(matrix=frame.tags.matrix))


def _converted(rgb: np.ndarray, profile: bytes) -> np.ndarray:
    """Pillow converts only bytes, so it is the second choice for 16 bits."""
    from PIL import Image

    transform = _transform(profile)
    pixels = rgb if transform.input_mode == "RGB" else np.ascontiguousarray(rgb[..., 1])
    if pixels.dtype == np.uint16:
        with suppress(ImportError):
            from imagecodecs import cms_transform

            space, srgb = "rgb" if pixels.ndim == 3 else "gray", _srgb_profile().tobytes()
            return cms_transform(
                pixels, profile, srgb, colorspace=space, outcolorspace="rgb", intent=1, flags=_EXACT
            )
        pixels = np.rint(pixels / 257).astype(np.uint8)
    return np.asarray(transform.apply(Image.fromarray(pixels)))


@lru_cache(maxsize=8)
def _transform(profile: bytes) -> Any:
    from PIL import ImageCms

    with suppress(OSError, ImageCms.PyCMSError):
        own = ImageCms.ImageCmsProfile(io.BytesIO(profile))
        mode = "L" if profile[16:20] == b"GRAY" else "RGB"
        intent, flags = (
            ImageCms.Intent.RELATIVE_COLORIMETRIC,
            ImageCms.Flags(_EXACT * (mode == "L")),
        )
        return ImageCms.buildTransform(own, _srgb_profile(), mode, "RGB", intent, flags)
    return None


@lru_cache(maxsize=8)
def _is_srgb(profile: bytes) -> bool:
    if (transform := _transform(profile)) is None:
        return False
    levels = np.array([*product(range(15, 256, 30), repeat=3)], np.uint8)[None]
    levels = levels if transform.input_mode == "RGB" else levels[..., :1].repeat(3, 2)
    return bool(np.abs(_converted(levels, profile).astype(int) - levels).max() <= _UNSEEN)
