"""Running a metric in each of the usual ways, to cache all that it compiles or fetches."""

import warnings
from contextlib import suppress
from pathlib import Path

import torch

from torchvqa.errors import VideoError
from torchvqa.metrics import create
from torchvqa.scoring import score
from torchvqa.synth import moving_scene
from torchvqa.video import write_video

_SIZES = ((176, 192), (1080, 1920))  # Some metrics shrink a large frame first.
_SMALL_ONLY = ("pvi",)


def write_samples(folder: Path) -> list[tuple[Path, Path]]:
    """A video and its reference at each size. The larger has bars."""
    pairs = []
    for height, width in _SIZES:
        tile = moving_scene(4, *_SIZES[0]).repeat(1, 1, -(-height // 176), -(-width // 192))
        clean = tile[..., :height, :width].clone()
        clean[..., : 100 * (height > 176), :] = clean[..., height - 100 * (height > 176) :, :] = 0
        pair = folder / f"{height}.mkv", folder / f"{height}.reference.mkv"
        for path, clip in zip(pair, (clean * 0.95, clean), strict=True):
            write_video(path, clip)
        pairs.append(pair)
    return pairs


def warm_together(names: list[str], samples: list[tuple[Path, Path]], device: torch.device) -> None:
    """Some metrics share a pass, with kernels of its own."""
    sharing = [each for each in map(create, names) if each._specs[0].reference == "shared"]
    if sharing:
        score(samples[0][0], sharing, reference=samples[0][1], device=device)


def warm_metric(name: str, samples: list[tuple[Path, Path]], device: torch.device) -> None:
    """On files, and on tensors with maps and a gradient."""
    metric = create(name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        for video, reference in samples[: 1 if name in _SMALL_ONLY else None]:
            with suppress(VideoError):  # A camera's metrics find no chart in these.
                score(video, metric._in_detail(), reference=reference, device=device)
        clean = moving_scene(4, *_SIZES[0]).to(device)
        clips = [clean * 0.95, clean][: 1 + metric.needs_reference]
        metric.to(device)(*((clip * 255).byte() for clip in clips))
        metric.maps(*clips)
        metric.loss(clips[0].requires_grad_(), *clips[1:]).backward()
