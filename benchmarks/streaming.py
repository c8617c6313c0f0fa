"""A file beside decoding and computing alone, and 4K: ``python -m benchmarks.streaming``."""

import argparse
import statistics
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import av
import torch

import torchvqa
from benchmarks.contenders import DEFAULT, Job, load_pair, make_metric
from benchmarks.memory import in_fresh_process, peak_process_megabytes
from benchmarks.speed import frames_a_second
from torchvqa.cli.terminal import print_table
from torchvqa.scoring.plan import choose_device

Files = tuple[Path, Path]  # A video and its reference.


def encode(clip: torch.Tensor, folder: Path) -> Files:
    files = folder / f"video_{clip.shape[2]}.mp4", folder / f"reference_{clip.shape[2]}.mp4"
    for file, level in zip(files, (28, 18), strict=True):
        torchvqa.write_video(file, clip, level=level)
    return files


def decode(files: tuple[Path, ...]) -> None:
    """With PyAV alone, on all cores, and doing nothing with the frames."""
    for file in files:
        with av.open(file) as container:
            container.streams.video[0].thread_type = "AUTO"
            for _ in container.decode(video=0):
                pass


def score(name: str, files: Files, device: torch.device) -> None:
    metric = make_metric(name)
    reference = files[1] if metric.needs_reference else None
    torchvqa.score(files[0], metric, reference=reference, device=device)


def milliseconds(jobs: list[Job], device: torch.device, rounds: int) -> list[float]:
    """For each frame of each job. They take turns, and the first round only warms up."""
    timed = [[1000 / frames_a_second(job, device) for job in jobs] for _ in range(rounds + 1)]
    return [statistics.median(times) for times in zip(*timed[1:], strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("video", nargs="?", help="default: a generated 1080p clip")
    parser.add_argument("-m", "--metrics", default=",".join(DEFAULT))
    parser.add_argument("--device", default="auto")
    parser.add_argument("--frames", type=int, default=48)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--no-memory", action="store_true")
    arguments = parser.parse_args()
    device, rows = choose_device(arguments.device), []
    clip = load_pair(arguments.video, arguments.frames, (1920, 1080))[1]
    frames, _, height, width = clip.shape
    with TemporaryDirectory() as folder:
        # Four copies side by side keep the texture and the motion of each pixel.
        small = encode(clip, Path(folder))
        large = encode(clip[: frames // 2].repeat(1, 1, 2, 2), Path(folder))
        decoded = [torchvqa.read_video(file).to(device) for file in small]
        for name in arguments.metrics.split(","):
            metric = make_metric(name).to(device)
            videos = 1 + metric.needs_reference
            scoring = [partial(score, name, files, device) for files in (small, large)]
            jobs = [
                Job(partial(decode, small[:videos]), frames),
                Job(partial(metric, *decoded[:videos]), frames),
                Job(scoring[0], frames),
                Job(scoring[1], frames // 2 * 4),
            ]
            decoding, computing, whole, quarter = milliseconds(jobs, device, arguments.rounds)
            peak = "-"
            if not arguments.no_memory:
                peak = f"{in_fresh_process(peak_process_megabytes, scoring[1]):.0f}"
            times = [f"{time:.1f}" for time in (decoding, computing, whole)]
            ratios = [f"{ratio:.2f}" for ratio in (whole / (decoding + computing), quarter / whole)]
            rows.append([name, *times, *ratios, peak])
    print(
        f"ms a frame, for {frames} frames of {width}x{height} H.264 on {device}, "
        f"{torch.get_num_threads()} threads; 4x is {2 * width}x{2 * height}"
    )
    header = ["decoding", "computing", "from file", "x their sum", "4x, a pixel", "4x, process MB"]
    print_table(["", *header], rows)


if __name__ == "__main__":
    main()
