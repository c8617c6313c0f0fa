"""The shots that ``motion`` finds in real clips joined end to end, beside PySceneDetect's.

Run ``python -m benchmarks.shots VIDEO...`` on videos that each open with one shot of 72 frames. It
needs ``pip install scenedetect``. A quarter of the shots get a flash and a quarter a fast pan.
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
import scenedetect

import torchvqa
from recipes import spoiling
from recipes.opinion.ladders import filling
from torchvqa.cli.terminal import print_table
from torchvqa.video.reading.source import VideoSource
from torchvqa.video.writing.encoding import Encoding, write_pictures
from torchvqa.video.writing.pictures import Picture, pictures_of

Transition = tuple[
    str, int, int
]  # Its kind, and the first and last frames that a shot may start on.

_RATE, _SHOTS, _SLACK = 30, 8, 2
_PEERS = {
    "PySceneDetect, content": scenedetect.ContentDetector,
    "PySceneDetect, adaptive": scenedetect.AdaptiveDetector,
}


def mixed(first: Picture, second: Picture, share: float) -> Picture:
    pairs = ((first.y, second.y), (first.u, second.u), (first.v, second.v))
    return Picture(*((a * (1 - share) + b * share + 0.5).astype(np.uint8) for a, b in pairs))


def plain(like: Picture, level: int) -> Picture:
    return Picture(
        np.full_like(like.y, level), np.full_like(like.u, 128), np.full_like(like.v, 128)
    )


def joined(clips: list[list[Picture]], chance: Random) -> tuple[list[Picture], list[Transition]]:
    film, transitions = list[Picture](), list[Transition]()
    for whole in clips:
        clip, trap = whole[: chance.randint(50, len(whole))], chance.randrange(4)
        if trap == 0:
            clip = spoiling.panned(clip, _RATE, chance)
        elif trap == 1:
            share = chance.uniform(0.5, 1)
            for frame in range(len(clip) // 2, len(clip) // 2 + chance.randint(1, 3)):
                clip[frame] = mixed(clip[frame], plain(clip[0], 235), share)
        kind, end = chance.choice(("cut", "cut", "fade", "dissolve")), len(film)
        count = chance.randint(6, 18)
        shares = (np.arange(count) + 1) / (count + 1)
        if film and kind == "cut":
            transitions.append((kind, end, end))
        elif film and kind == "dissolve":
            film[-count:], clip = map(mixed, film[-count:], clip, shares), clip[count:]
            transitions.append((kind, end - count, end))
        elif film:
            black = [plain(clip[0], 16)] * count
            film[-count:] = [
                *map(mixed, film[-count:], black, shares),
                *black[: chance.randint(0, 6)],
            ]
            clip[:count] = map(mixed, black, clip, shares)
            transitions.append((kind, end - count, len(film) + count))
        film += clip
    return film, transitions


def tally(starts: list[int], transitions: list[Transition]) -> Counter[str]:
    """Each transition takes at most one start. The starts that are left are false."""
    counts, left = Counter[str](), list(starts)
    for kind, first, last in transitions:
        near = [start for start in left if first - _SLACK <= start <= last + _SLACK]
        counts[kind if near else "missed"] += 1
        left = [start for start in left if start not in near[:1]]
    return counts + Counter(false=len(left))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("videos", nargs="+", type=Path)
    parser.add_argument("--films", type=int, default=20)
    parser.add_argument("--size", type=int, nargs=2, default=(640, 360))
    arguments = parser.parse_args()
    totals: dict[str, Counter[str]] = defaultdict(Counter)
    given = Counter[str]()
    for chance in map(Random, range(arguments.films)):
        clips, videos = [], chance.sample(arguments.videos, _SHOTS)
        for video in videos:
            with VideoSource(video) as source:
                pictures = islice(pictures_of(source), 72)
                clips.append([filling(each, tuple(arguments.size), np.inf) for each in pictures])
        film, transitions = joined(clips, chance)
        given.update(kind for kind, *_ in transitions)
        with TemporaryDirectory() as folder:
            path = Path(folder, "film.mp4")
            write_pictures(path, film, Encoding("h264", chance.choice((23, 28))), Fraction(_RATE))
            ours = [shot["first_frame"] for shot in torchvqa.score(path, "motion").shots[1:]]
            totals["torchvqa"] += (counts := tally(ours, transitions))
            if counts["false"] or counts["missed"]:
                print([video.stem for video in videos], transitions, ours, file=sys.stderr)
            for name, detector in _PEERS.items():
                scenes = scenedetect.detect(str(path), detector())
                totals[name] += tally([start.frame_num for start, _ in scenes[1:]], transitions)
    rows = []
    for name, counts in totals.items():
        hits = sum(counts[kind] for kind in given)
        score = 2 * hits / (2 * hits + counts["false"] + counts["missed"])
        rows.append([name, *(str(counts[key]) for key in (*given, "false")), f"{score:.3f}"])
    print_table(["", *(f"of {n} {kind}s" for kind, n in given.items()), "false", "F1"], rows)


if __name__ == "__main__":
    main()
