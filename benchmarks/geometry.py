"""How often ``shifted`` and ``cropped`` are missed, and how often a plain encode gets either.

Run ``python -m benchmarks.geometry VIDEO...``. An encode is mended if the crops that its warning
names are within a pixel of the true ones.
"""

import argparse
import re
import sys
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory

import av
import numpy as np

import torchvqa
from benchmarks.beside_oracles import first_frames
from benchmarks.faults import TAGS, encode
from torchvqa.cli.terminal import print_table
from torchvqa.video.options import Box

_RIM = 4  # The reference lacks this much of the source, so that a shift has something to show.
_ENCODES = (("libx264", 22), ("libx264", 40), ("libsvtav1", 55))


def cases(width: int, height: int) -> Iterator[tuple[str, str, Box, float]]:
    """What was done, its fault, the part of the reference that is shown, and the scale."""
    whole = Box(width, height)
    for name, scale in (("full", 1), ("half", 1 / 2), ("a third of its", 1 / 3)):
        yield f"plain, at {name} size", "", whole, scale
    yield "moved 1 px across", "shifted", whole._replace(x=1), 1
    yield "moved 1 px down", "shifted", whole._replace(y=-1), 1
    yield "moved 2 px both ways", "shifted", whole._replace(x=-2, y=2), 1
    for name, share, scale in (("2%, enlarged again", 0.98, 1 / 0.98), ("a quarter", 0.75, 1)):
        size = (round(side * share / 2) * 2 for side in (width, height))
        part = Box(*size, int(width * (1 - share) * 0.3), int(height * (1 - share) * 0.6))
        yield f"cropped by {name}", "cropped", part, scale


def part_of(frame: av.VideoFrame, box: Box, scale: float = 1) -> av.VideoFrame:
    planes = frame.to_ndarray(format="yuv444p")[:, _RIM + box.y :, _RIM + box.x :]
    part = av.VideoFrame.from_ndarray(planes[:, : box.height, : box.width].copy(), "yuv444p")
    size = (round(side * scale / 2) * 2 for side in box[:2])
    found = part.reformat(*size, "yuv420p", interpolation="BICUBIC")
    for name in TAGS:
        setattr(found, name, getattr(frame, name))
    return found


def is_mended(warnings: list[str], box: Box, whole: Box) -> bool:
    named = re.search(r"--reference-crop (\S+)", " ".join(warnings))
    left, top = max(box.x, 0), max(box.y, 0)
    right, bottom = min(box.x + box.width, whole.width), min(box.y + box.height, whole.height)
    gaps = np.subtract(Box.parse(named[1]) if named else 0, (right - left, bottom - top, left, top))
    return bool(np.abs(gaps).max() <= 1)


def main(videos: list[Path], count: int) -> None:
    tried, named, mended = Counter[str](), Counter[str](), Counter[str]()
    for video in videos:
        frames = first_frames(video, count)
        whole = Box(*(side // 2 * 2 - 2 * _RIM for side in (frames[0].width, frames[0].height)))
        with TemporaryDirectory() as folder:
            reference = encode(
                Path(folder, "r.mp4"), [part_of(f, whole) for f in frames], Fraction(25), crf=1
            )
            for number, (title, fault, box, scale) in enumerate(cases(*whole[:2])):
                parts = [part_of(frame, box, scale) for frame in frames]
                for codec, crf in _ENCODES:
                    path = encode(
                        Path(folder, f"{number}.{crf}.mp4"),
                        parts,
                        Fraction(25),
                        codec=codec,
                        crf=crf,
                    )
                    result = torchvqa.score(path, "psnr", reference=reference)
                    found = {"shifted", "cropped"} & set(result.faults)
                    tried[title] += 1
                    named[title] += fault in found if fault else bool(found)
                    mended[title] += fault in found and is_mended(result.warnings, box, whole)
                    if found != {fault} - {""}:
                        print(video.name, title, crf, result.warnings, file=sys.stderr)
    rows = [[title, *(str(each[title]) for each in (tried, named, mended))] for title in tried]
    print_table(["", "tried", "named", "mended"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("videos", nargs="+", type=Path)
    parser.add_argument("--frames", type=int, default=12)
    arguments = parser.parse_args()
    main(arguments.videos, arguments.frames)
