"""Nearly clean source clips from a folder of videos and photographs."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from random import Random

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import affine_grid, grid_sample

from torchvqa import read_video
from torchvqa.video.reading.source import VideoSource
from torchvqa.video.writing.pictures import Picture, pictures_of

PHOTOS = {".png", ".jpg", ".jpeg"}
LOSSLESS = {".mkv", ".y4m"}
_COMPRESSED = {".mp4", ".mov", ".webm", ".264"}


def source_clips(folders: list[Path], frames: int) -> Iterator[tuple[str, list[Picture]]]:
    """Each content's name and a clip of it. One of 720 lines or more comes at half size too.

    Compression in a source would be labelled as perfect quality. Halving removes most of it, and
    four mirrored copies then fill the original size again. ``.mkv`` and ``.y4m`` count as lossless.
    """
    for path in sorted(path for folder in folders for path in folder.iterdir()):
        yield from clips_of(path, frames)


def clips_of(path: Path, frames: int) -> Iterator[tuple[str, list[Picture]]]:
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
