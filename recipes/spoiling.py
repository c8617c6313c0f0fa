"""Ways to spoil a clip, each at a drawn strength that anyone would notice, and harmless changes.

Each function takes a clip's pictures, its frame rate and a source of chance. Lengths are in picture
heights and times in seconds, so a strength means the same at any size and rate.
"""

import math
from collections.abc import Callable
from random import Random

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d
from torch import Tensor
from torch.nn.functional import affine_grid, grid_sample, interpolate

from torchvqa.video.writing.pictures import Picture

Pictures = list[Picture]
Change = Callable[[Pictures, float, Random], Pictures]


def held(clip: Pictures, rate: float, chance: Random) -> Pictures:
    """One frame throughout; one time in three, under fresh grain."""
    still, grain = chance.choice(clip), chance.choice((0, 0, 2))
    noise = np.random.default_rng(chance.getrandbits(32))
    if not grain:
        return [still] * len(clip)
    lumas = (still.y + grain * noise.standard_normal(still.y.shape, np.float32) for _ in clip)
    return [Picture(_bytes(luma), still.u, still.v, still.matrix) for luma in lumas]


def frozen(clip: Pictures, rate: float, chance: Random) -> Pictures:
    start, stop = len(clip) // 3, len(clip) // 3 + round(len(clip) * chance.uniform(0.25, 0.45))
    return [clip[start] if start <= i < stop else each for i, each in enumerate(clip)]


def stuttering(clip: Pictures, rate: float, chance: Random) -> Pictures:
    """Each picture is held for 0.1 to 0.25 s, and at least 3 frames; evenly or not."""
    usual, is_even = max(3, round(rate * chance.uniform(0.1, 0.25))), chance.random() < 0.5
    shown: Pictures = []
    while len(shown) < len(clip):
        shown += [clip[len(shown)]] * (usual if is_even else chance.randint(1, 2 * usual - 1))
    return shown[: len(clip)]


def pulled_down(clip: Pictures, rate: float, chance: Random) -> Pictures:
    """Four pictures in every five frames, as 24 a second are carried in 30."""
    return [clip[i * 4 // 5] for i in range(len(clip))]


def shaken(clip: Pictures, rate: float, chance: Random) -> Pictures:
    """The camera strays by 0.8 to 3% of the height each way, from frame to frame or as a hand."""
    path = _wandering((len(clip), 3), rate * chance.choice((0, 0.03, 0.05)), chance)
    path *= chance.uniform(0.008, 0.03)
    return [_moved(each, x, y, 0.4 * roll) for each, (x, y, roll) in zip(clip, path, strict=True)]


def panned(clip: Pictures, rate: float, chance: Random) -> Pictures:
    """Smoothly, at 0.5 to 2 heights a second, from the start or after a rest."""
    times, speed = np.arange(len(clip)) / rate, chance.uniform(0.5, 2) * chance.choice((-1, 1))
    eased = np.cumsum(np.sin(math.pi * times / times[-1]) ** 2) / rate
    path = speed * chance.choice((times, eased))
    return [_moved(each, x, 0, 0) for each, x in zip(clip, path, strict=True)]


def warped(clip: Pictures, rate: float, chance: Random) -> Pictures:
    """Parts of the picture stray by 0.4 to 1.2% of the height, each in its own way."""
    rows, amount = chance.randint(4, 12), chance.uniform(0.004, 0.012)
    shape = len(clip), 2, rows, rows * 16 // 9
    fields = _wandering(shape, rate * chance.choice((0, 0.05, 0.12)), chance) * amount
    return [
        _moved(each, 0, 0, 0, torch.from_numpy(field).float())
        for each, field in zip(clip, fields, strict=True)
    ]


def flickering(clip: Pictures, rate: float, chance: Random) -> Pictures:
    amount = chance.uniform(0.05, 0.15)
    return [_exposed(each, math.exp(chance.gauss(0, amount))) for each in clip]


def dark(clip: Pictures, rate: float, chance: Random) -> Pictures:
    gain = chance.uniform(0.1, 0.25)
    return [_exposed(each, gain) for each in clip]


def burnt(clip: Pictures, rate: float, chance: Random) -> Pictures:
    """Brightened until 30 to 60% of the first frame is white."""
    gain = 219 / max(np.quantile(clip[0].y, chance.uniform(0.4, 0.7)) - 16, 5)
    return [_exposed(each, gain) for each in clip]


def boxed(clip: Pictures, rate: float, chance: Random) -> Pictures:
    """With black bars over two sides or four."""
    across, down = chance.choice(((0, 0.125), (0, 0.05), (0.125, 0), (0.34, 0), (0.1, 0.1)))
    width, height = clip[0].size
    left, top = round(across * width / 2), round(down * height / 2)

    def barred(plane: np.ndarray, scale: int, level: int) -> np.ndarray:
        rows, columns = (slice(scale * n, -scale * n or None) for n in (top, left))
        result = np.full_like(plane, level)
        result[rows, columns] = plane[rows, columns]
        return result

    return [
        Picture(barred(p.y, 2, 16), barred(p.u, 1, 128), barred(p.v, 1, 128), p.matrix)
        for p in clip
    ]


def combed(clip: Pictures, rate: float, chance: Random) -> Pictures:
    """Each frame takes every second line from the next picture."""
    parity, stride = chance.randrange(2), chance.choice((1, 2))

    def woven(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        plane = first.copy()
        plane[parity::2] = second[parity::2]
        return plane

    return [
        Picture(woven(a.y, b.y), woven(a.u, b.u), woven(a.v, b.v), a.matrix)
        for a, b in zip(clip[:-1:stride], clip[1::stride], strict=True)
    ]


def enlarged(clip: Pictures, rate: float, chance: Random) -> Pictures:
    """Scaled down by 2 to 4, and up again."""
    factor, size = chance.choice((2, 2.25, 3, 4)), clip[0].size
    width, height = (2 * round(side / factor / 2) for side in size)
    return [each.resized((width, height)).resized(size) for each in clip]


def _wandering(shape: tuple[int, ...], smoothness: float, chance: Random) -> np.ndarray:
    """Noise of deviation 1 that is smooth over that many steps of its first axis."""
    margin = math.ceil(4 * smoothness)
    noise = np.random.default_rng(chance.getrandbits(32))
    values = noise.standard_normal((shape[0] + 2 * margin, *shape[1:]))
    values = gaussian_filter1d(values, max(smoothness, 0.01), axis=0)[margin : margin + shape[0]]
    return values / values.std()


def _moved(
    picture: Picture, x: float, y: float, roll: float, field: Tensor | None = None
) -> Picture:
    """The picture is mirrored beyond its edges."""
    aspect, planes = picture.size[0] / picture.size[1], []
    view = torch.tensor([[[1, -roll / aspect, 2 * x / aspect], [roll * aspect, 1, 2 * y]]]).float()
    for stack in (picture.y[None], np.stack([picture.u, picture.v])):
        grid = affine_grid(view, [1, *stack.shape], align_corners=False)
        if field is not None:
            smooth = interpolate(field[None], (36, 64), mode="bicubic")
            smooth = interpolate(smooth, stack.shape[1:], mode="bilinear").movedim(1, -1)
            grid += smooth * torch.tensor([2 / aspect, 2])
        source = torch.from_numpy(stack).float()[None]
        planes += [*grid_sample(source, grid, "bilinear", "reflection", align_corners=False)[0]]
    return Picture(*(_bytes(plane.numpy()) for plane in planes), picture.matrix)


def _exposed(picture: Picture, gain: float) -> Picture:
    levels = np.arange(256.0)
    luma, chroma = 16 + ((levels - 16) * gain).clip(0, 219), 128 + (levels - 128) * min(gain, 1)
    y, u, v = _bytes(luma)[picture.y], _bytes(chroma)[picture.u], _bytes(chroma)[picture.v]
    return Picture(y, u, v, picture.matrix)


def _bytes(levels: np.ndarray) -> np.ndarray:
    return (levels + 0.5).clip(0, 255).astype(np.uint8)
