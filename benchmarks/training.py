"""Time and memory of each loss, forward and backward: ``python -m benchmarks.training``."""

import argparse
import statistics
from functools import partial

import pytorch_msssim
import torch

from benchmarks.contenders import DEFAULT, Job, make_metric
from benchmarks.memory import added_megabytes, in_fresh_process
from benchmarks.speed import frames_a_second
from torchvqa.cli.terminal import print_table
from torchvqa.scoring.plan import choose_device
from torchvqa.synth import moving_scene

CLIPS, FRAMES, SIDE = 8, 5, 256
ON_RGB, PEER = "on RGB planes", "pytorch-msssim"


def make_step(name: str, kind: str, device: torch.device) -> Job:
    reference = moving_scene(CLIPS * FRAMES, SIDE, SIDE).unflatten(0, (CLIPS, FRAMES))
    noise = torch.randn(reference.shape, generator=torch.Generator().manual_seed(0))
    video, reference = (reference + 0.02 * noise).to(device).requires_grad_(), reference.to(device)
    if kind == PEER:
        function = partial(getattr(pytorch_msssim, name), data_range=1.0)

        def loss() -> torch.Tensor:
            return 1 - function(video.flatten(0, 1), reference.flatten(0, 1))
    else:
        metric = make_metric(name, **({"channels": "all"} if kind == ON_RGB else {})).to(device)
        loss = partial(metric.loss, *(video, reference)[: 1 + metric.needs_reference])
    return Job(torch.enable_grad()(lambda: torch.autograd.grad(loss(), video)), 1)


def peak_megabytes(name: str, kind: str, device: torch.device) -> float:
    return added_megabytes(make_step(name, kind, device).call, device)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-m", "--metrics", default=",".join(DEFAULT))
    parser.add_argument("--device", default="auto")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--no-memory", action="store_true")
    arguments = parser.parse_args()
    device, rows = choose_device(arguments.device), []
    for name in arguments.metrics.split(","):
        kinds = ["", ON_RGB, PEER] if name in ("ssim", "ms_ssim") else [""]
        steps = {kind: make_step(name, kind, device) for kind in kinds}
        # They take turns, and the first round only warms up.
        rounds = [
            {kind: 1 / frames_a_second(step, device) for kind, step in steps.items()}
            for _ in range(arguments.rounds + 1)
        ][1:]
        seconds = {kind: statistics.median(timed[kind] for timed in rounds) for kind in kinds}
        for kind in kinds:
            ratio = f"{seconds[PEER] / seconds[kind]:.1f}" if kind == ON_RGB else ""
            peak = "-"
            if not arguments.no_memory:
                peak = f"{in_fresh_process(peak_megabytes, name, kind, device):.0f}"
            rows.append([f"{name} {kind}", f"{seconds[kind] * 1000:.0f}", ratio, peak])
    print(f"({CLIPS}, {FRAMES}, 3, {SIDE}, {SIDE}) on {device}, {torch.get_num_threads()} threads")
    print_table(["loss", "ms", "x peer", "peak MB"], rows)


if __name__ == "__main__":
    main()
