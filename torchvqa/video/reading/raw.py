"""The size, pixel format and frame rate of raw video, from options or from the file's name."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from torchvqa.errors import VideoError
from torchvqa.storage.locations import path_of
from torchvqa.video.options import Reading
from torchvqa.video.reading.frames import Frame, is_pixel_format, plane_array

RAW_SUFFIXES = {".yuv": "yuv420p", ".nv12": "nv12", ".rgb": "rgb24", ".gray": "gray", ".raw": None}

_SIZES = {
    "qcif": (176, 144),
    "cif": (352, 288),
    "4cif": (704, 576),
    "720p": (1280, 720),
    "1080p": (1920, 1080),
    "2160p": (3840, 2160),
}


class RawLayout(NamedTuple):
    size: tuple[int, int]
    pix_fmt: str
    fps: float | None


def raw_layout(name: str, reading: Reading) -> RawLayout:
    """The options, and for what they leave out, a name such as ``a_1920x1080_50fps_10bit.yuv``."""
    path = Path(path_of(name).name.lower())
    words = re.split(r"[^a-z0-9]+", path.stem)
    written = re.search(r"(?<!\d)([1-9]\d{0,5})[x×]([1-9]\d{0,5})(?!\d)", path.stem)
    named = (_SIZES[key] for word in words for key in _SIZES if re.fullmatch(rf"{key}\d*", word))
    size = reading.size or ((int(written[1]), int(written[2])) if written else next(named, None))
    if size is None:
        raise VideoError(
            f"{name}: raw video does not state its size; pass --size WIDTHxHEIGHT, "
            "or put that in its name"
        )
    rate = re.search(r"(?<![\d.])([1-9]\d{0,3}(\.\d+)?) ?(fps|hz)", path.stem)
    layout = reading.pix_fmt or _pixel_format(words, RAW_SUFFIXES.get(path.suffix) or "yuv420p")
    if not is_pixel_format(layout):
        raise VideoError(f"{name}: its name suggests {layout}, which is unknown; pass --pix-fmt")
    return RawLayout(size, layout, reading.fps or (float(rate[1]) if rate else None))


def checking_depth(
    frames: Iterable[Frame], name: str, reading: Reading, notes: list[str]
) -> Iterator[Frame]:
    """The first frame that is not all zeros decides. A layout that was given gets only a note."""
    is_open = True
    for frame in frames:
        if is_open and (rows := _rows(frame)).any():
            is_open, own = False, frame.format
            if depth := _other_depth(rows, own.depth, own.shift):
                base = re.sub(r"(9|1[0246])le$", "", own.name)
                fitting = base if depth == 8 else f"{base}{depth}le"
                if own.name.startswith(("nv12", "p0")):
                    fitting = "nv12" if depth == 8 else "p010le"
                advice = f"--pix-fmt {fitting}" if is_pixel_format(fitting) else "--pix-fmt"
                text = f"its samples look {depth}-bit, and not like {own.name}; pass {advice}"
                if reading.pix_fmt is None:
                    raise VideoError(f"{name}: {text}")
                notes.append(text)
        yield frame


def _rows(frame: Frame) -> np.ndarray:
    """Bytes of the first plane, in twos. There are none of a layout that cannot be judged."""
    if not frame.format.has_planes:
        return np.zeros(0)
    dtype = np.dtype(np.uint8 if frame.format.depth == 8 else np.uint16)
    found = plane_array(frame.on_host.planes[0], dtype).tobytes()[: 1 << 22]
    return np.frombuffer(found, np.uint8, len(found) // 2 * 2).reshape(-1, 2)


def _other_depth(pairs: np.ndarray, depth: int, shift: int) -> int | None:
    """Neighbouring bytes are alike in 8-bit video. In a deeper sample they are unrelated."""
    low, high = pairs.T.astype(np.int16)
    apart, within = np.abs(low - high).mean(), np.abs(np.diff(high, prepend=high[0])).mean()
    are_words = apart > 4 * within + 2
    words = pairs.view("<u2")
    least = next(bits for bits in (10, 12, 14, 16) if np.mean(words >> 8 >> bits - 8 > 0) < 0.001)
    if depth == 8:
        return least if are_words and (least < 16 or not (low & 15).any() or apart > 40) else None
    if depth == 16 or shift:  # Eight bits that were widened repeat their byte exactly.
        return 8 if apart and not are_words and apart < 2 * within + 1 < 30 else None
    return None if least <= depth else least if are_words else 8


def _pixel_format(words: list[str], default: str) -> str:
    text = " ".join(words)
    depth = re.search(r"\b(10|12|14|16) ?b(its?)?\b|(?:4[024][024]|yuv)p(10|12|14|16)\b", text)
    suffix = f"{depth[1] or depth[3]}le" if depth else ""
    for word in reversed(words):
        # "gray" is too common a word, and a depth may follow the name of an 8-bit layout.
        if word != "gray" and not re.fullmatch(r"yuv4\d\dp", word):
            for layout in (word, f"{word}le"):
                if is_pixel_format(layout) and re.search(r"\d", layout):
                    return layout
    chroma = re.search(r"\b(?:yuv|i|p)?(420|422|444|400)p?(?:8|10|12|14|16)?\b", text)
    if chroma and (chroma[1] != "400" or chroma[0] != "400"):
        default = "gray" if chroma[1] == "400" else f"yuv{chroma[1]}p"
    return default + suffix
