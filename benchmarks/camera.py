"""A simulated camera test at 1080p, against its known truth: ``python -m benchmarks.camera``."""

import argparse
import time
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import torch

from torchvqa.camera import analyse
from torchvqa.cli.terminal import print_table
from torchvqa.synth import SimulatedCamera, dead_leaves
from torchvqa.video.reading.source import VideoSource

SPEEDS, BITRATES = (0, 800, 1600, 2400), (17, 2)


def run(folder: Path) -> None:
    rows = []
    dead_leaves(64)  # The texture is drawn once in a process.
    for interlaced, bitrate, speed in product((False, True), BITRATES, SPEEDS):
        camera = SimulatedCamera(interlaced=interlaced, bitrate=bitrate)
        mode = f"{'50i' if interlaced else '25p'}_{bitrate}mbps"
        path = folder / mode / f"{speed}.mp4"
        path.parent.mkdir(parents=True, exist_ok=True)
        if not path.exists():
            camera.record(path, speed=speed, frames=60)
        start = time.perf_counter()
        result = analyse(path)
        middle = time.perf_counter()
        with VideoSource(path) as source:
            frames = sum(1 for _ in source)
        seconds = middle - start, time.perf_counter() - middle
        truth = camera.oecf(torch.linspace(0, 1, 21))
        figures = [
            f"{result.speed:.1f}",
            f"{(torch.tensor(result.oecf.levels) - truth).abs().max():.2f}",
            *(f"{result.scores[name]:.3f}" for name in ("tpr", "phtd", "petd")),
            *(f"{frames / spent:.0f}" for spent in seconds),
        ]
        rows.append([mode, str(speed), *figures])
    header = ["mode", "speed", "measured", "OECF error", "tpr", "phtd", "petd"]
    print_table([*header, "frames/s", "decoding alone"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="keep the recordings in this folder")
    with TemporaryDirectory() as folder:
        run(parser.parse_args().keep or Path(folder))


if __name__ == "__main__":
    main()
