"""The default metrics on a ten-second file, beside decoding it.

Run ``python -m benchmarks.default_metrics [VIDEO]``. The video's frames are played forth and back
for 300 frames, and encoded with H.264 at each rate factor.
"""

import argparse
from fractions import Fraction
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from tempfile import TemporaryDirectory

import torch

import torchvqa
from benchmarks.contenders import Job
from benchmarks.streaming import decode, milliseconds
from torchvqa.cli.terminal import print_table
from torchvqa.scoring.plan import DEFAULT_BLIND
from torchvqa.synth import moving_scene
from torchvqa.video.reading.source import VideoSource
from torchvqa.video.writing.encoding import Encoding, write_pictures
from torchvqa.video.writing.pictures import Picture, pictures_of

_FRAMES = 300


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("video", nargs="?", help="default: a generated 1080p clip")
    parser.add_argument("-m", "--metrics", default=",".join(DEFAULT_BLIND), help="a+b runs both")
    parser.add_argument("--levels", type=int, nargs="+", default=[18, 23])
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    if arguments.video:
        with VideoSource(arguments.video) as source:
            pictures = list(islice(pictures_of(source), _FRAMES))
    else:
        pictures = list(map(Picture.from_tensor, moving_scene(30, 1080, 1920)))
    names, rows = arguments.metrics.split(","), []
    metrics = [[torchvqa.create(name) for name in together.split("+")] for together in names]
    with TemporaryDirectory() as folder:
        for level in arguments.levels:
            file, looped = Path(folder, "video.mp4"), cycle(pictures + pictures[-2:0:-1])
            write_pictures(file, islice(looped, _FRAMES), Encoding("h264", level), Fraction(30))
            calls = [partial(decode, (file,))]
            calls += [partial(torchvqa.score, file, each, device="cpu") for each in metrics]
            jobs = [Job(call, _FRAMES) for call in calls]
            decoding, *times = milliseconds(jobs, torch.device("cpu"), arguments.rounds)
            facts = (file.stat().st_size * 8 / 1e7, decoding * _FRAMES / 1000)
            rows.append(
                [str(level), *(f"{x:.2f}" for x in (*facts, *(t / decoding for t in times)))]
            )
    print("Each metric's time as a multiple of decoding, on {}x{}".format(*pictures[0].size))
    print_table(["CRF", "Mbit/s", "decoding, s", *names], rows)


if __name__ == "__main__":
    main()
