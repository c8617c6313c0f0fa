"""Speed and memory of each metric beside libvmaf and its peers: ``python -m benchmarks.speed``."""

import argparse
import gc
import statistics
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import torch
from safetensors.torch import load_file, save_file

from benchmarks.arithmetic import operations
from benchmarks.contenders import (
    DEFAULT,
    YARDSTICK,
    Job,
    load_pair,
    make_job,
    make_metric,
    peers_of,
)
from benchmarks.memory import added_megabytes, in_fresh_process
from torchvqa.cli.terminal import print_table
from torchvqa.scoring.plan import choose_device

READING, MULTIPLYING = "reading", "multiplying"
_SIDE = 2048


@torch.no_grad()
def frames_a_second(job: Job, device: torch.device) -> float:
    """One timed call, with the device's queue empty at both ends."""
    wait = torch.cpu.synchronize if device.type == "cpu" else torch.accelerator.synchronize
    wait(device)
    start = time.perf_counter()
    job.call()
    wait(device)
    return job.frames / (time.perf_counter() - start)


@torch.no_grad()
def peak_megabytes(metric: str, peer: str | None, file: Path, device: torch.device) -> float:
    """What one call adds to the memory that holds its input. Run it in a fresh process."""
    video, reference = (clip.clone() for clip in load_file(file).values())
    job = make_job(metric, peer, (video, reference), device)
    return added_megabytes(job.call, torch.device("cpu") if metric == YARDSTICK else device)


def reading_job(like: torch.Tensor, device: torch.device) -> Job:
    """Sums float frames, too many for any cache: no metric can be faster than reading its input."""
    frames = torch.ones(2**28 // like[0].numel() + 1, like[0].numel(), device=device)
    return Job(frames.sum, len(frames))


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("video", nargs="?", help="default: a generated clip")
    parser.add_argument("-m", "--metrics", default=",".join(DEFAULT))
    parser.add_argument("--device", default="auto")
    parser.add_argument("--frames", type=int, default=24)
    parser.add_argument("--size", type=int, nargs=2, default=(1920, 1080), metavar=("W", "H"))
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--no-peers", action="store_true", help="libvmaf still runs")
    parser.add_argument("--no-memory", action="store_true")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    device = choose_device(arguments.device)
    pair = load_pair(arguments.video, arguments.frames, arguments.size)
    entries: list[tuple[str, str | None]] = [(YARDSTICK, None)]
    for metric in arguments.metrics.split(","):
        peers = [] if arguments.no_peers else peers_of(metric)
        entries += [(metric, peer) for peer in (None, *peers)]
    jobs = {entry: make_job(*entry, pair, device) for entry in entries}
    jobs[READING, None] = reading_job(pair[0], device)
    matrix = torch.rand(_SIDE, _SIDE, device=device)
    jobs[MULTIPLYING, None] = Job(lambda: matrix @ matrix, 2 * _SIDE**3)
    gc.freeze()  # Running libvmaf ends in a collection, which must not be charged to it.

    # The contenders take turns, so that a slow spell of the machine falls on all of them.
    # The first round only warms up.
    _, *rounds = (
        {entry: frames_a_second(job, device) for entry, job in jobs.items()}
        for _ in range(arguments.rounds + 1)
    )
    speed = {entry: statistics.median(timed[entry] for timed in rounds) for entry in jobs}

    memory = {}
    if not arguments.no_memory:
        with TemporaryDirectory() as folder:
            file = Path(folder, "pair.safetensors")
            save_file({"0": pair[0], "1": pair[1]}, file)
            memory = {
                e: f"{in_fresh_process(peak_megabytes, *e, file, device):.0f}" for e in entries
            }

    frames, _, height, width = pair[0].shape
    print(
        f"{frames} frames of {width}x{height} on {device}, {torch.get_num_threads()} threads, "
        f"torch {torch.__version__}, median of {arguments.rounds} rounds; "
        f"memory reads at {speed[READING, None] * height * width * 4 / 1e9:.1f} GB/s, "
        f"and a matrix product does {speed[MULTIPLYING, None] / 1e9:.0f} GFLOP/s"
    )

    def of_peaks(metric: str, peer: str | None) -> list[str]:
        if metric == YARDSTICK or peer:
            return ["", ""]
        calls = speed[metric, peer] / jobs[metric, peer].frames
        work = calls * operations(make_metric(metric), pair[0].shape) / speed[MULTIPLYING, None]
        reads = speed[metric, peer] * (1 + make_metric(metric).needs_reference)
        return [f"{work:.0%}", f"{reads / speed[READING, None]:.1%}"]

    rows = [
        [
            f"  {peer}" if peer else metric,
            f"{speed[metric, peer]:#.3g}".rstrip("."),
            f"{speed[metric, peer] / speed[YARDSTICK, None]:.2f}",
            f"{speed[metric, None] / speed[metric, peer]:.1f}" if peer else "",
            *of_peaks(metric, peer),
            memory.get((metric, peer), "-"),
        ]
        for metric, peer in entries
    ]
    header = ["frames/s", "x libvmaf", "ours x peer", "of arithmetic", "of bandwidth", "peak MB"]
    print_table(["", *header], rows)


if __name__ == "__main__":
    main()
