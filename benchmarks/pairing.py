"""What following the pictures and checking them for faults costs, beside decoding the two files.

Run ``python -m benchmarks.pairing [VIDEO]``. The video's frames are played forth and back for 300
frames. That is encoded with H.264 as the reference, and again, worse, in several ways.
"""

import argparse
import time
from fractions import Fraction
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any
from unittest import mock

import torch

from benchmarks.contenders import Job
from benchmarks.streaming import milliseconds
from torchvqa import score
from torchvqa.cli.terminal import print_table
from torchvqa.synth import moving_scene
from torchvqa.video.options import Reading
from torchvqa.video.pairing.frames import Pairing
from torchvqa.video.pairing.likeness import LikenessCheck
from torchvqa.video.reading.source import VideoSource
from torchvqa.video.writing.encoding import Encoding, write_pictures
from torchvqa.video.writing.pictures import Picture, pictures_of

_FRAMES = 300


def decode(video: Path, reference: Path) -> None:
    with VideoSource(video) as ours, VideoSource(reference) as theirs:
        for _ in zip(ours, theirs, strict=False):
            pass


def pair(video: Path, reference: Path) -> None:
    with VideoSource(video) as ours, VideoSource(reference) as theirs:
        for _ in Pairing(ours, theirs, Reading()):
            pass


def share_of_checks(video: Path, reference: Path) -> float:
    """The processor time of the checks for faults, over the wall time of a run of ``vmaf``."""
    spent, see = [], LikenessCheck.see

    def timed(*arguments: Any) -> None:
        start = time.thread_time()
        see(*arguments)
        spent.append(time.thread_time() - start)

    with mock.patch.object(LikenessCheck, "see", timed):
        start = time.perf_counter()
        score(video, "vmaf", reference=reference, device="cpu")
        return sum(spent) / (time.perf_counter() - start)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("video", nargs="?", help="default: a generated 1080p clip")
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    if arguments.video:
        with VideoSource(arguments.video) as source:
            pictures = list(islice(pictures_of(source), _FRAMES))
    else:
        pictures = list(map(Picture.from_tensor, moving_scene(30, 1080, 1920)))
    whole = list(islice(cycle(pictures + pictures[-2:0:-1]), _FRAMES))
    width, height = whole[0].size
    cases = {
        "the same frames": iter(whole),
        "one in 30 dropped": (each for i, each in enumerate(whole) if i % 30 != 7),
        "half the size": (each.resized((width // 2, height // 2)) for each in whole),
    }
    rows = []
    with TemporaryDirectory() as folder:
        files = Path(folder, "video.mp4"), Path(folder, "reference.mp4")
        write_pictures(files[1], iter(whole), Encoding("h264", 18), Fraction(30))
        for name, frames in cases.items():
            write_pictures(files[0], frames, Encoding("h264", 28), Fraction(30))
            jobs = [Job(partial(call, *files), _FRAMES) for call in (decode, pair)]
            alone, paired = milliseconds(jobs, torch.device("cpu"), arguments.rounds)
            checks = median(share_of_checks(*files) for _ in range(3))
            rows.append([name, f"{alone:.2f}", f"{paired / alone - 1:+.1%}", f"{checks:.1%}"])
    header = ["decoding, ms a frame", "pairing", "checks, of a vmaf run"]
    print_table([f"video, against {width}x{height}", *header], rows)


if __name__ == "__main__":
    main()
