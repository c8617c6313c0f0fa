"""How often ``motion`` and ``picture`` miss a fault, and how often they accuse a good clip.

Run ``python -m benchmarks.clip_faults VIDEO...``. The opening of each video is brought to 360 and
to 1080 lines, spoiled in each way, and compressed. With ``--opinion``, the 360-line copies that
move badly are also scored beside their original.
"""

import argparse
import sys
from collections import Counter, defaultdict
from fractions import Fraction
from itertools import islice
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import numpy as np

import torchvqa
from recipes import spoiling
from recipes.opinion.ladders import filling
from torchvqa.cli.terminal import print_table
from torchvqa.video.reading.source import VideoSource
from torchvqa.video.writing.encoding import Encoding, write_pictures
from torchvqa.video.writing.pictures import Picture, pictures_of

# Each change, the metric that judges it, and the fault that it should get or not get.
CHANGES = {
    "held": ("motion", "static"),
    "shaken": ("motion", "shaky"),
    "stuttering": ("motion", "stutter"),
    "panned": ("motion", "not shaky"),
    "pulled_down": ("motion", "not stutter"),
    "dark": ("picture", "dark"),
    "burnt": ("picture", "overexposed"),
    "boxed": ("picture", "bars"),
    "combed": ("picture", "interlaced"),
    "enlarged": ("picture", "upscaled"),
}
ORDERS = {"shaken": 5, "stuttering": 5, "warped": 5, "flickering": 5, "frozen": 0, "held": 0}

_SIZES = {360: (640, 360), 1080: (1920, 1080)}
_FRAMES = 60


def at_size(clip: list[Picture], size: tuple[int, int], *, keeps_detail: bool) -> list[Picture]:
    """A small clip is enlarged, or if its detail counts, mirrored to fill the size."""
    return [filling(each, size, 1 if keeps_detail else np.inf) for each in clip]


def written(clip: list[Picture], rate: Fraction, change: str, name: str, folder: Path) -> Path:
    chance, path = Random(f"{name} {change} {clip[0].size}"), folder / f"{change}.mp4"
    spoiled = clip if change == "original" else getattr(spoiling, change)(clip, float(rate), chance)
    write_pictures(path, spoiled, Encoding("h264", Random(name).choice((20, 23, 26, 29))), rate)
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("videos", nargs="+", type=Path)
    parser.add_argument("--lines", type=int, nargs="*", choices=_SIZES, default=list(_SIZES))
    parser.add_argument("--opinion", action="store_true")
    arguments = parser.parse_args()
    metrics = {name: torchvqa.create(name) for name in ("motion", "picture")}
    opinion = torchvqa.Opinion(display=_SIZES[360]) if arguments.opinion else None
    untouched, found, gaps = Counter[str](), Counter[tuple[str, int]](), defaultdict(list)
    for video in arguments.videos:
        faults = torchvqa.score(video, list(metrics.values())).faults
        untouched.update(faults)
        print(f"{video.name}: {' '.join(faults)}", file=sys.stderr)
        with VideoSource(video) as source:
            rate, clip = source.rate or Fraction(25), list(islice(pictures_of(source), _FRAMES))
        with TemporaryDirectory() as name:
            folder = Path(name)
            for lines in arguments.lines:
                sized = {
                    "motion": at_size(clip, _SIZES[lines], keeps_detail=False),
                    "picture": at_size(clip[: _FRAMES // 2], _SIZES[lines], keeps_detail=True),
                }
                for change, (judge, fault) in CHANGES.items():
                    path = written(sized[judge], rate, change, video.name, folder)
                    word = fault.removeprefix("not ")
                    is_named = word in torchvqa.score(path, metrics[judge]).faults
                    # A fault that the video had already is no false alarm.
                    is_right = is_named if word == fault else not is_named or word in faults
                    found[change, lines] += is_right
                    if not is_right:
                        print(f"  {change} at {lines} is wrong", file=sys.stderr)
            small = at_size(clip, _SIZES[360], keeps_detail=False)
            paths = [
                written(small, rate, k, video.name, folder)
                for k in ("original", *ORDERS)
                if opinion
            ]
            scores = [torchvqa.score(path, opinion).scores["opinion"] for path in paths]
            for change, score in zip(ORDERS, scores[1:], strict=False):
                gaps[change].append(scores[0] - score)
            print("  opinion:", *(f"{score:.0f}" for score in scores), file=sys.stderr)
    print(f"Of {len(arguments.videos)} videos. Untouched, they got: {dict(untouched)}")
    rows = [
        [change, fault, *(str(found[change, lines]) for lines in arguments.lines)]
        for change, (_, fault) in CHANGES.items()
    ]
    print_table(["copy", "should be", *(f"right at {n}p" for n in arguments.lines)], rows, left=2)
    if gaps:
        rows = [
            [k, str(ORDERS[k]), str(sum(gap >= ORDERS[k] for gap in own)), f"{np.median(own):.1f}"]
            for k, own in gaps.items()
        ]
        print_table(["copy", "least loss", "copies that lose it", "median loss"], rows)


if __name__ == "__main__":
    main()
