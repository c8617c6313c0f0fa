"""Memory and speed of the command line over many small files: ``python -m benchmarks.files``."""

import argparse
import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from torchvqa import write_video
from torchvqa.cli.terminal import print_table
from torchvqa.synth import moving_scene


def run(folder: Path, count: int, words: list[str]) -> list[str]:
    """Seconds in all, and its processes' memory after a tenth of the files and nine tenths."""
    command = [sys.executable, "-m", "torchvqa", "score", str(folder), "--format", "jsonl", *words]
    start, memory = time.perf_counter(), []
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        for done, _ in enumerate(process.stdout, start=1):
            if done in (count // 10, count * 9 // 10):
                parent = psutil.Process(process.pid)
                memory.append(sum(p.memory_full_info().pss for p in (parent, *parent.children())))
    if process.returncode:
        raise SystemExit(f"failed: {' '.join(command)}")
    return [f"{time.perf_counter() - start:.1f}", *(f"{size / 1e6:.0f}" for size in memory)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=1000)
    parser.add_argument("-m", "--metrics", default="noise")
    arguments = parser.parse_args()
    with TemporaryDirectory() as place:
        folder = Path(place)
        write_video(folder / "0.mp4", moving_scene(6, 96, 128))
        for number in range(1, arguments.files):
            shutil.copy(folder / "0.mp4", folder / f"{number}.mp4")
        rows = [
            [
                " ".join(words) or "one process",
                *run(folder, arguments.files, ["-m", arguments.metrics, *words]),
            ]
            for words in ([], ["--jobs", "2"], ["--jobs", "2", "--batch", "16"])
        ]
    print(f"{arguments.files} files of 6 frames at 128x96, with {arguments.metrics}")
    print_table(["", "seconds", "MB after a tenth", "after nine tenths"], rows)


if __name__ == "__main__":
    main()
