"""The cost of ``--resume`` over many finished rows: ``python -m benchmarks.resuming``."""

import argparse
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from torchvqa.cli.terminal import print_table
from torchvqa.synth import moving_scene
from torchvqa.video import write_video

_COMMAND = [sys.executable, "-m", "torchvqa", "score", "clips", "--resume", "-o"]
_A_FOLDER = 10_000


def main(count: int, folder: Path) -> None:
    """Each video is a link to one clip, and each row a copy of that clip's in the default run."""
    (folder / "clips/0").mkdir(parents=True)
    write_video(folder / "clips/0/0.mkv", moving_scene(4, 96, 128))
    names = [f"clips/{number // _A_FOLDER}/{number}.mkv" for number in range(count)]
    for output in ("scores.csv", "scores.jsonl"):
        subprocess.run([*_COMMAND, output], cwd=folder, check=True, capture_output=True)
        *header, row = (folder / output).read_bytes().splitlines(keepends=True)
        with (folder / output).open("wb") as file:
            file.writelines(header)
            file.writelines(row.replace(b"clips/0/0.mkv", name.encode()) for name in names)
    first = folder / names[0]
    for number, name in enumerate(names[1:], 1):
        if number % _A_FOLDER:
            os.link(folder / names[number - number % _A_FOLDER], folder / name)
        else:
            (folder / name).parent.mkdir()
            shutil.copy2(first, folder / name)
    rows = []
    os.sync()
    for output in ("scores.csv", "scores.jsonl"):
        start = time.perf_counter()
        usage = os.wait4(subprocess.Popen([*_COMMAND, output], cwd=folder).pid, 0)[2]
        figures = (folder / output).stat().st_size / 1e9, time.perf_counter() - start
        rows.append([output, *(f"{each:.2f}" for each in (*figures, usage.ru_maxrss / 1e6))])
    print_table([f"{count} rows", "GB of file", "seconds", "GB of memory"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    with TemporaryDirectory() as place:
        main(parser.parse_args().rows, Path(place))
