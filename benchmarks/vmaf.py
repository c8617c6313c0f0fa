"""How closely ``vmaf`` follows libvmaf: ``python -m benchmarks.vmaf VIDEO...``.

Each video's first frames are damaged in several ways, and scored with every shipped model.
With ``--training``, forward and backward are timed beside VMAF-torch instead.
"""

import argparse
import gc
import statistics
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import torch
from torch import Tensor
from torch.nn.functional import pad

import torchvqa
from benchmarks import oracles
from torchvqa.cli.terminal import print_table
from torchvqa.ops.filters.separable import blur, gaussian_taps
from torchvqa.synth import Damage, distort
from torchvqa.video.libvmaf import frame_logs
from torchvqa.video.writing.pictures import Picture

MODELS = {
    "0.6.1": "version=vmaf_v0.6.1",
    "neg": "version=vmaf_v0.6.1neg",
    "4k": "version=vmaf_4k_v0.6.1",
    "phone": "version=vmaf_v0.6.1:enable_transform=true",
}


def _blurred(clip: Tensor) -> Tensor:
    return blur(pad(clip, (2,) * 4, mode="replicate"), gaussian_taps(5, 1.0))


DAMAGES: dict[str, Callable[[Tensor], Tensor]] = {
    **{f"crf {level}": partial(distort, damage=Damage(level=level)) for level in (22, 32, 42)},
    "noise": lambda clip: distort(clip, Damage(noise=5)),
    "blur": _blurred,
    "sharpening": lambda clip: 2 * clip - _blurred(clip),
}


def logged(video: Tensor, reference: Tensor, model: str) -> dict[str, Tensor]:
    """libvmaf's score and features of each frame of 8-bit clips."""
    pictures = ([Picture.from_tensor(frame) for frame in clip] for clip in (video, reference))
    frames = frame_logs(*pictures, threads=torch.get_num_threads(), model=MODELS[model])
    return {name: torch.tensor([frame[name] for frame in frames]) for name in frames[0]}


def libvmaf_of_files(files: Sequence[Path], size: tuple[int, int], layout: str) -> list[float]:
    """Its score of each frame of a raw video and its reference, at their own depth."""
    options = {"video_size": "{}x{}".format(*size), "pixel_format": layout}
    clips = (oracles.decoded(file, format="rawvideo", options=options) for file in files)
    return oracles.libvmaf(*clips)["vmaf"].tolist()


def agreement(paths: list[str], frames: int) -> None:
    gaps: dict[str, list[Tensor]] = {model: [] for model in MODELS}
    metrics = {model: torchvqa.VMAF(model=model) for model in MODELS}
    gc.freeze()  # Running libvmaf ends in a collection.
    for path in paths:
        clean = _in_8_bits(torchvqa.read_video(path, frames=frames))
        for damage in DAMAGES.values():
            video = _in_8_bits(damage(clean))
            for model, metric in metrics.items():
                gaps[model].append(
                    metric.frames(video, clean)["vmaf"] - logged(video, clean, model)["vmaf"]
                )
    rows = [
        [
            model,
            *(
                f"{max(float(of(gap).abs().max()) for gap in found):.4f}"
                for of in (torch.mean, torch.clone)
            ),
        ]
        for model, found in gaps.items()
    ]
    print(f"{len(paths)} videos, {len(DAMAGES)} kinds of damage, up to {frames} frames")
    print_table(["model", "most for a clip", "most for a frame"], rows)


def training(path: str, frames: int) -> None:
    import vmaf_torch

    from benchmarks.contenders import Job, load_pair
    from benchmarks.speed import frames_a_second

    video, reference = load_pair(path, frames, (1920, 1080))
    ours, theirs = torchvqa.VMAF(), vmaf_torch.VMAF(temporal_pooling=True)
    losses = {
        "vmaf": lambda: ours.loss(video, reference),
        "VMAF-torch": lambda: -theirs(reference * 255, video * 255),
    }
    video.requires_grad_()
    step = torch.enable_grad()(lambda loss: torch.autograd.grad(loss(), video))
    jobs = {name: Job(partial(step, loss), frames) for name, loss in losses.items()}
    _, *rounds = (
        {k: frames_a_second(job, video.device) for k, job in jobs.items()} for _ in range(3)
    )
    speeds = {name: statistics.median(timed[name] for timed in rounds) for name in jobs}
    rows = [
        [name, f"{speed:.3f}", f"{speed / speeds['VMAF-torch']:.1f}"]
        for name, speed in speeds.items()
    ]
    print_table(["forward and backward", "frames/s", "x peer"], rows)


def _in_8_bits(clip: Tensor) -> Tensor:
    return (clip.clamp(0, 1) * 255).round() / 255


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("videos", nargs="+")
    parser.add_argument("--frames", type=int, help="default: 12, or 2 with --training")
    parser.add_argument("--training", action="store_true")
    arguments = parser.parse_args()
    if arguments.training:
        training(arguments.videos[0], arguments.frames or 2)
    else:
        agreement(arguments.videos, arguments.frames or 12)
