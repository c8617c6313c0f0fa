"""Clips from shards and from a slow server, against a folder: ``python -m benchmarks.shards``."""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from tests.stores import WebServer, shard
from torchvqa.cli.terminal import print_table
from torchvqa.synth import moving_scene
from torchvqa.video import write_video

_A_SHARD, _UNLIKE, _DELAY = 100, 10, 0.05


def timed(name: str, metrics: str, folder: Path) -> tuple[float, float]:
    """The seconds and the peak megabytes of the whole command."""
    words = ["score", name, "-m", metrics, "-o", "scores.parquet", "--overwrite"]
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "torchvqa", *words], cwd=folder)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"scoring {name} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1e3


def main(count: int, metrics: str, rounds: int, folder: Path) -> None:
    """Each clip is 12 frames of 320×180 in H.264, and has a JSON file beside it in its shard."""
    (folder / "clips").mkdir()
    clips = []
    for seed in range(_UNLIKE):
        write_video(folder / "clip.mp4", moving_scene(12, 180, 320, seed=seed), level=18)
        clips.append((folder / "clip.mp4").read_bytes())
    for number in range(count):
        (folder / f"clips/{number}.mp4").write_bytes(clips[number % _UNLIKE])
    shards = count // _A_SHARD
    for index in range(10 * shards):
        numbers = range(index * _A_SHARD, (index + 1) * _A_SHARD)
        samples = ({f"{n}.json": b"{}", f"{n}.mp4": clips[n % _UNLIKE]} for n in numbers)
        (folder / f"{index}.tar").write_bytes(shard([m for s in samples for m in s.items()]))
    with WebServer(folder, _DELAY) as server:
        sources = {
            "a folder": "clips",
            "shards": f"{{0..{shards - 1}}}.tar",
            "shards on the server": f"{server.url}/{{0..{shards - 1}}}.tar",
            "files on the server": f"{server.url}/clips/{{0..{count - 1}}}.mp4",
        }
        timed("clip.mp4", metrics, folder)  # It compiles the kernels.
        runs = [[timed(name, metrics, folder) for name in sources.values()] for _ in range(rounds)]
        many = timed(f"{server.url}/{{0..{10 * shards - 1}}}.tar", metrics, folder)
    rows = [
        [
            title,
            f"{median(run[index][0] for run in runs):.1f}",
            f"{median(run[0][0] / run[index][0] for run in runs):.2f}",
            f"{max(run[index][1] for run in runs):.0f}",
        ]
        for index, title in enumerate(sources)
    ]
    rows.append(["ten times those shards", f"{many[0]:.1f}", "-", f"{many[1]:.0f}"])
    print_table([f"{count} clips from", "seconds", "times a folder's speed", "peak MB"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clips", type=int, default=1000)
    parser.add_argument("--metrics", "-m", default="glitch", help="A cheap one hides the least.")
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    with TemporaryDirectory() as place:
        main(given.clips, given.metrics, given.rounds, Path(place))
