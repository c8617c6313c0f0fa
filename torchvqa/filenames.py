"""What a file's name says: whether it is a video, and which numbered images make up one video.

Any layer may use this module.
"""

import os
import re
from itertools import pairwise
from pathlib import Path

IMAGE_SUFFIXES = frozenset(
    [
        ".bmp",
        ".dpx",
        ".exr",
        ".jpeg",
        ".jpg",
        ".jp2",
        ".pgm",
        ".png",
        ".ppm",
        ".tif",
        ".tiff",
        ".webp",
    ]
)
PICTURE_SUFFIXES = IMAGE_SUFFIXES | {".avif", ".heic", ".heif", ".jxl"}
VIDEO_SUFFIXES = {
    *(".264", ".265", ".3gp", ".avi", ".flv", ".gif", ".h264", ".hevc", ".ivf", ".jpeg", ".jpg"),
    *(".m2ts", ".m4v", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".mts", ".mxf", ".png", ".ts"),
    *(".webm", ".wmv", ".y4m", ".yuv", ".m2v", ".h265", ".obu", ".ogv", ".nut", ".vob", ".dv"),
    ".mpd",
} | PICTURE_SUFFIXES

_NUMBER = re.compile(r"\d{1,99}")
_RUNS = re.compile(r"(\d{0,99})(\D*)")
_PLACEHOLDER = re.compile(r"%0?\d{0,2}d")


def natural_key(name: str) -> list[tuple[int, str]]:
    """Sorts ``frame2`` before ``frame10``."""
    return [(int(number or -1), text) for number, text in _RUNS.findall(name)]


def sequence_files(path: Path) -> list[Path]:
    """The images of a pattern such as ``frame_%04d.png``, or of a folder that holds one series.

    Empty for anything else.
    """
    if path.is_dir():
        folder, pattern = path, None
    elif has_placeholder(path.name) and not path.exists() and path.parent.is_dir():
        folder, pattern = path.parent, path.name
    else:
        return []
    with os.scandir(folder) as entries:
        names = [each.name for each in entries if each.is_file()]
    return [folder / name for name in series_among(names, pattern)]


def has_placeholder(name: str) -> bool:
    return len(_PLACEHOLDER.findall(name)) == 1


def series_among(names: list[str], pattern: str | None) -> list[str]:
    """In order, the names that fit a pattern. With none, the images, if they are one series."""
    names = [name for name in names if not name.startswith(".")]
    if pattern:
        fits = re.compile(r"\d+".join(map(re.escape, _PLACEHOLDER.split(pattern))))
        return sorted(filter(fits.fullmatch, names), key=natural_key)
    images = [name for name in names if suffix_of(name) in IMAGE_SUFFIXES]
    is_one = len(images) > 1 and _frame_numbers([*map(Path, images)])
    return sorted(images, key=natural_key) if is_one else []


def has_gaps(files: list[Path]) -> bool:
    """Whether the numbers rise by unequal steps."""
    return len({b - a for a, b in pairwise(_frame_numbers(files))}) > 1


def suffix_of(name: str) -> str:
    """In lower case, and several times as quickly as `Path` gives it."""
    start = name.rfind(".")
    return name[start:].lower() if start > max(0, name.rfind("/") + 1) else ""


def _frame_numbers(images: list[Path]) -> list[int]:
    """Empty unless the names differ in one number alone, wherever in them it stands."""
    if len({(*_NUMBER.split(image.stem), image.suffix) for image in images}) != 1:
        return []
    columns = zip(*(_NUMBER.findall(image.stem) for image in images), strict=True)
    varying = [column for column in columns if len(set(column)) > 1]
    return [*map(int, varying[0])] if len(varying) == 1 else []
