"""The dead-leaves texture: grey discs of every size, piled until they hide the ground.

The discs are those of the thesis's 32768² canvas (3.4.1), held as numbers. They are sampled a strip
at a time, so a seed gives the same picture at every resolution.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from torchvqa.ops.filters.resampling import area_resample, block_means

DARKEST, LIGHTEST = 0.25, 0.75

_LEAST_RADIUS = 1 / 4096  # As a share of the side.
_RADIUS_RATIO = 497
_LAYERS = 9  # The discs' area over the square's. One point in e⁹ is left showing the ground.
_SMALL = 16 * _LEAST_RADIUS
_GROUND = 2**31 - 128  # Deeper than any disc, and mid grey.
_SAMPLES = 4096  # A side, for pictures up to a third as large.
_STRIP_SAMPLES = 200_000


def dead_leaves(size: int, *, seed: int = 0) -> Tensor:
    """The texture's reflectance, from 0.25 to 0.75, as float32 ``(size, size)``.

    Each pixel is the mean over its area, of at least nine samples.
    """
    if not 1 <= size <= 16384:
        raise ValueError(f"the texture's side must be from 1 to 16384 pixels, got {size}")
    if 3 * size <= _SAMPLES:
        return leaves_window((0, 0), (1 / size, 1 / size), (size, size), seed=seed, side=size)
    picture, top = torch.empty(size, size), 0
    for strip in _strips(seed, 3 * size, multiple=3):
        picture[top : (top := top + len(strip) // 3)] = block_means(strip, 3, 3)
    return _reflectance(picture)


def leaves_window(
    origin: tuple[float, float],
    step: tuple[float, float],
    shape: tuple[int, int],
    *,
    seed: int,
    side: float,
) -> Tensor:
    """Part of the texture, from a corner and with a pixel size given as shares of its side.

    ``side``, the texture's in the final picture, decides how finely the discs are sampled.
    """
    samples = _SAMPLES if 3 * side <= _SAMPLES else 2 * _SAMPLES
    corner, pitch = ((a * samples, b * samples) for a, b in (origin, step))
    return _reflectance(area_resample(_sampled(seed, samples), corner, pitch, shape))


def _reflectance(greys: Tensor) -> Tensor:
    return greys.mul_((LIGHTEST - DARKEST) / 255).add_(DARKEST)


@lru_cache(maxsize=2)
def _sampled(seed: int, samples: int) -> Tensor:
    return torch.cat(list(_strips(seed, samples)))


def _discs(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """``(3, N)`` rows, columns and radii, from the top down; and keys of depth, then grey.

    Printed charts must stay valid, so this uses only the generator's raw bits, which NumPy fixes.
    """
    if seed < 0:
        raise ValueError(f"the seed must not be negative, got {seed}")
    mean_area = math.tau * _LEAST_RADIUS**2 * math.log(_RADIUS_RATIO)
    count = round(_LAYERS / mean_area)
    bits = np.random.PCG64(seed).random_raw(2 * count).astype("<u8", copy=False)
    words = bits.view("<u4").reshape(4, count)
    places = words[:3].astype(np.float32)
    places *= 2.0**-32
    places[0].sort()
    places[2] = _LEAST_RADIUS / np.sqrt(places[2] + _RADIUS_RATIO**-2)  # A density of 1 / r³.
    return places, (words[3] >> 1).view(np.int32)


def _strips(seed: int, samples: int, *, multiple: int = 1) -> Iterator[Tensor]:
    """The grey, from 0 to 255, of the top disc at the centre of each cell of a square grid."""
    places, keys = _discs(seed)
    large = np.flatnonzero(places[2] > _SMALL)
    large_places, large_keys = places[:, large] * samples, keys[large]
    places[2, large] = 0
    places *= samples
    rows = max(1, _STRIP_SAMPLES // samples // multiple) * multiple
    for top in range(0, samples, rows):
        bottom = min(top + rows, samples)
        limits = np.array([top - _SMALL * samples, bottom + _SMALL * samples], np.float32)
        near = slice(*np.searchsorted(places[0], limits))
        yield _paint(
            np.concatenate([places[:, near], large_places], axis=1),
            np.concatenate([keys[near], large_keys]),
            range(top, bottom),
            samples,
        )


def _paint(places: np.ndarray, keys: np.ndarray, rows: range, width: int) -> Tensor:
    """A disc is a run in each row, and a run is two overlapping ones whose length is a power of 2.

    So each run is two writes to a table with a level for each power. Halving the levels in turn
    leaves the least key at every sample.
    """
    y, x, radius = places
    first = np.ceil(y - radius - 0.5).clip(rows.start, rows.stop).astype(np.int32)
    counts = np.ceil(y + radius - 0.5).clip(rows.start, rows.stop).astype(np.int32) - first
    disc = np.repeat(np.arange(len(y)), counts)
    row = (first - counts.cumsum(dtype=np.int32) + counts)[disc] + np.arange(len(disc), dtype="i4")
    rise = row.astype(np.float32) + 0.5 - y[disc]
    reach, centre = np.sqrt((radius[disc] ** 2 - rise**2).clip(0)), x[disc] - 0.5
    left, right = (np.ceil(centre + side).clip(0, width) for side in (-reach, reach))
    length = right - left
    key = np.where(length > 0, keys[disc], _GROUND)
    level = np.frexp(length.clip(1))[1] - 1
    table = np.full((level.max(initial=0) + 1, len(rows) * width + 1), _GROUND, np.int32)
    start = level * table.shape[1] + (row - rows.start) * width + left.astype(np.int32)
    np.minimum.at(table.ravel(), start, key)
    np.minimum.at(table.ravel(), start + (length.astype(np.int32) - (1 << level)).clip(0), key)
    for power in range(len(table) - 1, 0, -1):
        runs, halves, half = table[power], table[power - 1], 1 << power - 1
        np.minimum(halves, runs, out=halves)
        np.minimum(halves[half:], runs[:-half], out=halves[half:])
    return torch.from_numpy(table[0, :-1].astype(np.uint8).reshape(len(rows), width))
