"""Many different clean clips from a little footage."""

from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from random import Random

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch.nn.functional import interpolate

from recipes.footage import LOSSLESS, PHOTOS
from torchvqa import VideoError, read_video
from torchvqa.video.reading.source import VideoSource
from torchvqa.video.writing.pictures import Picture, pictures_of

_HELD_FRAMES = 40
_LEAST_SIDE = 200


@dataclass(frozen=True)
class Content:
    """``(T, H, W)`` luma of a video, or ``(3, H, W)`` of a photograph's colours."""

    planes: np.ndarray
    is_photo: bool
    is_lossless: bool

    @classmethod
    def load(cls, path: Path) -> "Content | None":
        """None for a file that is no picture, or too small or flat to learn from."""
        suffix = path.suffix.lower()
        try:
            if suffix in PHOTOS:
                planes = (read_video(path, rgb=True)[0] * 219 + 16).round().byte().numpy()
            else:
                with VideoSource(path) as source:
                    planes = np.stack([p.y for p in islice(pictures_of(source), _HELD_FRAMES)])
        except VideoError:
            return None
        if min(planes.shape[1:]) < _LEAST_SIDE or planes[-1].std() < 8:
            return None
        return cls(planes, suffix in PHOTOS, suffix == ".png" or suffix in LOSSLESS)


def as_pictures(luma: np.ndarray) -> list[Picture]:
    grey = np.full([-(-side // 2) for side in luma.shape[1:]], 128, np.uint8)
    return [Picture(np.ascontiguousarray(plane), grey, grey) for plane in luma]


def draw_clip(
    content: Content, shape: tuple[int, int, int], chance: Random
) -> tuple[np.ndarray, bool]:
    """A ``(T, H, W)`` clip, and whether it is free of earlier compression.

    Halving removes most of that. Some are left at their own size all the same, since halved video
    is sharper than a camera's.
    """
    if content.is_lossless:
        scale = 1 if chance.random() < 0.55 else chance.uniform(0.5, 1)
    else:
        scale = 1 if chance.random() < 0.3 else chance.uniform(0.42, 0.6)
    clip = _view(content, shape, scale, chance)
    if shape[1] < 360:
        blurs = chance.random() < 0.17
        if blurs or chance.random() < (0.6 if content.is_photo else 0.15):
            clip = _out_of_focus(clip, chance) if blurs else clip
            clip = _with_foreground(clip, _view(content, shape, scale, chance), chance)
        if chance.random() < 0.2:  # A softer lens.
            clip = gaussian_filter(clip, (0, *[chance.uniform(0.35, 0.7)] * 2), output=np.float32)
            clip = (clip + 0.5).astype(np.uint8)
    return _graded(clip, chance), content.is_lossless or scale < 1


def _view(
    content: Content, shape: tuple[int, int, int], scale: float, chance: Random
) -> np.ndarray:
    """A moving window on the content, which is mirrored to fill it."""
    frames, planes = shape[0], content.planes
    if chance.random() < 0.3:
        planes = planes.swapaxes(1, 2)
    if content.is_photo:
        weights = np.random.default_rng(chance.getrandbits(32)).dirichlet((1, 2, 1))
        mixed = sum(plane * np.float32(w) for plane, w in zip(planes, weights, strict=True))
        planes = mixed.round().astype(np.uint8)[None]
    pace = chance.choice((1, 1, 2))
    start = chance.randint(0, max(0, len(planes) - pace * frames))
    times = _mirrored(start + pace * np.arange(frames), len(planes))[:: chance.choice((1, 1, -1))]
    pans = content.is_photo or chance.random() < 0.25
    places = []
    for wanted, length in zip(shape[1:], planes.shape[1:], strict=True):
        span, drift = round(wanted / scale), chance.gauss(0, 2) * pans
        first = chance.randint(0, max(length - span, length // 3 * (length < span)))
        steps = np.arange(span)[:: chance.choice((1, -1))]
        places.append([_mirrored(first + round(drift * t) + steps, length) for t in range(frames)])
    clip = np.stack(
        [planes[t][rows][:, columns] for t, rows, columns in zip(times, *places, strict=True)]
    )
    if scale == 1:
        return clip
    tensor = torch.from_numpy(clip)[:, None]
    return interpolate(tensor, shape[1:], mode="bicubic", antialias=True)[:, 0].numpy()


def _mirrored(indices: np.ndarray, length: int) -> np.ndarray:
    folded = indices % (2 * length)
    return np.minimum(folded, 2 * length - 1 - folded)


def _out_of_focus(clip: np.ndarray, chance: Random) -> np.ndarray:
    """A lens blurs light, not codes, so a real soft background keeps much of its contrast."""
    light = gaussian_filter(
        (clip / np.float32(255)) ** 2, (0, *[chance.uniform(1, 4)] * 2), truncate=2
    )
    levels = np.sqrt(light) * 255
    levels += (levels - levels.mean()) * chance.uniform(0, 1.2)
    return (levels.clip(16, 235) + 0.5).astype(np.uint8)


def _with_foreground(back: np.ndarray, front: np.ndarray, chance: Random) -> np.ndarray:
    """An ellipse of one clip moving over another, which gives a codec occlusions to deal with."""
    distance = np.float32(0)
    for axis, length in enumerate(back.shape[1:]):
        centres = length * chance.uniform(0.3, 0.7) + chance.gauss(0, 2.5) * np.arange(len(back))
        offsets = (np.arange(length) - centres[:, None]) / (length * chance.uniform(0.15, 0.42))
        distance = distance + np.expand_dims(offsets.astype(np.float32) ** 2, 2 - axis)
    cover = ((1 - distance) * 15).clip(0, 1)
    return (back + cover * (front.astype(np.float32) - back) + 0.5).astype(np.uint8)


def _graded(clip: np.ndarray, chance: Random) -> np.ndarray:
    """Sometimes darker, flatter, harder or inverted, a little grainy, or letterboxed."""
    tones = (np.arange(256, dtype=np.float32) - 16).clip(0, 219) / 219
    if chance.random() < 0.1:
        tones = 1 - tones
    if chance.random() < 0.3:
        tones = tones ** chance.uniform(0.7, 1.6)
    if chance.random() < 0.22:
        tones = tones * chance.uniform(0.2, 0.9)
    levels = (16 + 219 * tones)[clip]
    spread = chance.uniform(0.3, 1.2) if chance.random() < 0.25 else 0
    if spread:
        rng = np.random.default_rng(chance.getrandbits(32))
        levels += rng.standard_normal(levels.shape, np.float32) * spread
    if chance.random() < 0.1:
        bars = levels if chance.random() < 0.6 else levels.swapaxes(1, 2)
        width = round(bars.shape[1] * chance.uniform(0.1, 0.33))
        bars[:, :width] = bars[:, -width:] = 16
    return (levels + 0.5).clip(0, 255).astype(np.uint8)
