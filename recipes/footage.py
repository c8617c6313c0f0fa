"""Nearly clean source clips from a folder of videos and photographs.

A compressed source would be labelled as perfect. So it is halved, which removes most artefacts, and
mirrored into a 2×2 mosaic of its own size.
"""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from random import Random

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import affine_grid, grid_sample

from torchvqa import read_video
from torchvqa.synth.damage import Damage, distort_pictures
from torchvqa.video.reading.source import VideoSource
from torchvqa.video.writing.pictures import Picture, pictures_of

PHOTOS = {".png", ".jpg", ".jpeg"}
LOSSLESS = {".mkv", ".y4m"}
_COMPRESSED = {".mp4", ".mov", ".webm", ".264"}
_SMALL = 288


def clips_of(path: Path, frames: int) -> Iterator[tuple[str, list[Picture]]]:
    """A content's name and a clip of it. One of 720 lines or more comes at half size too.

    Compression in a source would be labelled as perfect quality. Halving removes most of it, and
    four mirrored copies then fill the original size again. ``.mkv`` and ``.y4m`` count as lossless.
    """
    name = f"{path.parent.name}/{path.stem}"
    if path.suffix.lower() in PHOTOS:
        yield name, _pan_and_zoom(read_video(path, rgb=True), frames, Random(name))
    elif path.suffix.lower() in LOSSLESS | _COMPRESSED:
        with VideoSource(path) as source:
            clip = list(islice(pictures_of(source), frames))
        width, height = clip[0].size
        half = [picture.resized((width // 4 * 2, height // 4 * 2)) for picture in clip]
        yield name, clip if path.suffix.lower() in LOSSLESS else list(map(_mosaic, half))
        if min(width, height) >= 720:
            yield name, half


def _mosaic(picture: Picture) -> Picture:
    planes = (picture.y, picture.u, picture.v)
    y, u, v = (np.pad(plane, [(0, side) for side in plane.shape], "symmetric") for plane in planes)
    return Picture(y, u, v, picture.matrix)


def _pan_and_zoom(photo: Tensor, frames: int, chance: Random) -> list[Picture]:
    height, width = (side * 7 // 8 // 2 * 2 for side in photo.shape[2:])
    drift = [chance.uniform(-0.08, 0.08) for _ in range(2)]
    zoom = chance.uniform(-0.03, 0.03)
    clip = []
    for time in torch.linspace(0, 1, frames).tolist():
        size = 7 / 8 + zoom * time
        view = torch.tensor([[[size, 0, drift[0] * time], [0, size, drift[1] * time]]])
        grid = affine_grid(view, [1, 3, height, width], align_corners=False)
        frame = grid_sample(photo, grid, "bicubic", "reflection", align_corners=False)[0]
        clip.append(Picture.from_tensor(frame.clamp(0, 1)))
    return clip


def small_clips_of(path: Path, frames: int) -> Iterator[tuple[str, list[Picture]]]:
    """One more clip of a content, of 288 lines, that is as soft or as noisy as real sources are.

    A video is scaled down, or left as it is if it is no larger. A photograph gets a sensor's noise.
    """
    name = f"{path.parent.name}/{path.stem}"
    chance, noise = Random(f"{name} small"), 0.0
    if path.suffix.lower() in PHOTOS:
        clip, noise = (
            _pan_and_zoom(read_video(path, rgb=True), frames, chance),
            chance.uniform(0, 2),
        )
    elif path.suffix.lower() in LOSSLESS | _COMPRESSED:
        with VideoSource(path) as source:
            clip = list(islice(pictures_of(source), frames))
    else:
        return
    scale = min(1, _SMALL / min(clip[0].size))
    if scale < 1 or path.suffix.lower() not in LOSSLESS:
        width, height = (2 * round(side * scale / 2) for side in clip[0].size)
        small = (picture.resized((width, height)) for picture in clip)
        yield name, list(distort_pictures(small, Damage(noise=noise)))
