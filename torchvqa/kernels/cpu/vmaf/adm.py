"""ADM. A kernel does a level of the wavelet transform and compares the details at once.

Only the approximations are stored. A unit is a row of a band, for a reference and all its videos.
"""

from collections.abc import Sequence
from operator import sub

import numpy as np
import torch
from torch import Tensor

from torchvqa.kernels.cpu.building import Kernel, inlined, routine
from torchvqa.kernels.cpu.rows import (
    Array,
    Planes,
    as_planes,
    empty,
    floats,
    new_buffers,
    read_levels,
    read_row,
    write_row,
)
from torchvqa.kernels.cpu.vectors import (
    LANES,
    Lanes,
    dot,
    each,
    evens,
    greater,
    in_steps,
    lesser,
    load,
    odds,
    ring_rows,
    splat,
    steps,
    store,
    total,
    where,
    within,
)
from torchvqa.ops.vmaf.adm import HIGH, LOW, SAME_DIRECTION, SENSITIVITIES, Sensitivities, margin

_LOW, _HIGH, _THREE = floats(LOW), floats(HIGH), (0, 1, 2)
# A comparison's rings hold three rows of the details that are kept, present and added in each band.
# Then come three rows of each of two sums over the bands, and one to spare.
_ALL_ADDED, _ALL_KEPT, _SPARE = 27, 30, 33


def adm_sums(videos: Tensor, reference: Tensor, *, limit: float) -> Tensor:
    return _sums(videos, reference, [limit])[:, 0]


def adm_sums_with_neg(videos: Tensor, reference: Tensor, *, limit: float) -> Tensor:
    return _sums(videos, reference, [limit, 1.0])


def adm_sums_with_added(
    videos: Tensor, reference: Tensor, *, limit: float, sensitivities: Sequence[float]
) -> Tensor:
    pairs = list(zip(sensitivities[::2], sensitivities[1::2], strict=True))
    return _sums(videos, reference, [limit], pairs, kinds=3)[:, 0]


def _sums(
    videos: Tensor,
    reference: Tensor,
    limits: list[float],
    by_level: Sensitivities = SENSITIVITIES,
    kinds: int = 2,
) -> Tensor:
    """The limits share the wavelet transform."""
    count, sides = len(videos), videos.shape[1:]
    found = np.empty((count, len(limits), len(by_level), kinds, 3), np.float32)
    # Most of the margin reaches no coefficient that counts, even at the coarsest level.
    top, left = (max(margin(-(-side // 16)) - 3, 0) * 16 for side in sides)
    videos, reference = (
        each[:, top : sides[0] - top, left : sides[1] - left] for each in (videos, reference)
    )
    for level, sensitivities in enumerate(by_level):
        step, (height, width) = 2 << level, ((side + 1) // 2 for side in videos.shape[1:])
        margins = [
            margin(-(-a // step)) - b // step for a, b in zip(sides, (top, left), strict=True)
        ]
        coarser = empty(count, height, width), empty(len(reference), height, width)
        sums = empty(count, len(limits), height - 2 * margins[0], kinds, 3)
        planes = as_planes(videos), as_planes(reference)
        settings = level == 0, margins[1], floats(sensitivities), np.array(limits, np.float32)
        units, pixels = len(reference) * height, 3 * coarser[0].size * len(limits)
        _level.run(*planes, *settings, *coarser, sums, units=units, pixels=2 * pixels)
        found[:, :, level] = sums.sum(2, dtype=np.float64)
        videos, reference = map(torch.from_numpy, coarser)
    return torch.from_numpy(found)


@inlined
def _inside(index: int, length: int) -> int:
    """Mirrored about the first sample, and about the far edge."""
    return min(abs(index), 2 * length - 1 - index)


@inlined
def _filtered(values: tuple[Lanes, ...], is_first: bool, step: int) -> tuple[Lanes, ...]:
    both = dot(values, _LOW), dot(values, _HIGH)
    return (in_steps(both[0], step), in_steps(both[1], step)) if is_first else both


@routine
def _transform_row(
    planes: Planes, plane: int, y: int, follows: bool, is_first: bool, ring: Array, bands: Array
) -> None:
    """Row ``y`` of the four bands. If it follows the last, the ring has half of its source."""
    height, width = planes[2:]
    for row in range(2 * y + 2 if follows else 2 * y, 2 * y + 4):
        if is_first:
            read_levels(planes, plane, _inside(row - 1, height), ring, row % 4, 0)
        else:
            read_row(planes, plane, _inside(row - 1, height), ring, row % 4, 0)
    slots, grey = ring_rows(2 * y, _LOW), splat(128 * is_first)
    for x in range(0, width, LANES):
        store(_filtered(each(sub, load(ring, slots, x), grey), is_first, 128), ring, (4, 5), x + 1)
    for row in range(2):
        for x in (-1, width, width + 1):
            ring[4 + row, x + 1] = ring[4 + row, _inside(x, width) + 1]
        for x in range(0, (width + 1) // 2, LANES):
            a, b, c, d = load(ring, 4 + row, (2 * x, 2 * x + LANES, 2 * x + 2, 2 * x + 2 + LANES))
            four = evens(a, b), odds(a, b), evens(c, d), odds(c, d)
            store(_filtered(four, is_first, 64), bands, (2 * row, 2 * row + 1), x)


@inlined
def _restored(original: Lanes, distorted: Lanes, gain: Lanes) -> Lanes:
    return lesser(greater(0, original * gain), greater(lesser(0, original * gain), distorted))


@inlined
def _add_cube(sums: Lanes, size: Lanes, mask: Lanes, room: int) -> Lanes:
    seen = within(greater(0, size - mask), room)
    return sums + seen * seen * seen


@inlined
def _weighed(bands: tuple[Lanes, ...], straight: float, diagonal: float) -> tuple[Lanes, ...]:
    return abs(bands[0]) * straight, abs(bands[1]) * straight, abs(bands[2]) * diagonal


@routine
def _compare_row(
    original: Array,
    distorted: Array,
    settings: tuple[float, ...],
    with_added: bool,
    left: int,
    width: int,
    slot: int,
    rings: Array,
) -> None:
    straight, diagonal, limit = settings
    for x in range(max(left - 1, 0), min(width - left + 1, width), LANES):
        (a, b, c), (d, e, f) = load(original, (1, 2, 3), x), load(distorted, (1, 2, 3), x)
        both, lengths = a * d + b * e, (a * a + b * b) * SAME_DIRECTION * (d * d + e * e)
        gain = where((both >= 0) & (both * both >= lengths), limit, 1)
        p, q, r = each(_restored, (a, b, c), (d, e, f), gain)
        kept = _weighed((p, q, r), straight, diagonal)
        added = _weighed((d - p, e - q, f - r), straight, diagonal)
        store(kept, rings, steps(9 * slot, 1, _THREE), x)
        store(_weighed((a, b, c), straight, diagonal), rings, steps(9 * slot + 3, 1, _THREE), x)
        store(added[0] + added[1] + added[2], rings, _ALL_ADDED + slot, x + 1)
        if with_added:
            store(added, rings, steps(9 * slot + 6, 1, _THREE), x)
            store(kept[0] + kept[1] + kept[2], rings, _ALL_KEPT + slot, x + 1)
    for row in (_ALL_ADDED + slot, _ALL_KEPT + slot):
        rings[row, 0], rings[row, width + 1] = rings[row, 2], rings[row, width]


@routine
def _unmasked_sums(
    rings: Array, first: int, maskers: int, y: int, left: int, columns: int, out: Array
) -> None:
    """Of three rows from ``first``. The maskers' ring holds the rows around them, from ``y``."""
    above, middle, below = ring_rows(y, _THREE)
    slots, sums = (
        (maskers + above, maskers + middle, maskers + below),
        (splat(0), splat(0), splat(0)),
    )
    for x in range(left, left + columns + 2, LANES):
        store(dot(load(rings, slots, x), (1, 1, 1)), rings, _SPARE, x)
    for x in range(left, left + columns, LANES):
        around = dot(load(rings, _SPARE, steps(x, 1, _THREE)), (1, 1, 1))
        mask, room = (around + load(rings, slots[1], x + 1)) * (1 / 30), left + columns - x
        sums = each(_add_cube, sums, load(rings, steps(first, 1, _THREE), x), mask, room)
    for band in range(3):
        out[band] = total(sums[band])


@routine
def _row_sums(rings: Array, y: int, left: int, columns: int, out: Array) -> None:
    first, zero = 9 * ((y + 1) % 3), splat(0)
    _unmasked_sums(rings, first, _ALL_ADDED, y, left, columns, out[0])
    if len(out) == 3:
        _unmasked_sums(rings, first + 6, _ALL_KEPT, y, left, columns, out[2])
    present = zero, zero, zero
    for x in range(left, left + columns, LANES):
        sizes = load(rings, steps(first + 3, 1, _THREE), x)
        present = each(_add_cube, present, sizes, zero, left + columns - x)
    for band in range(3):
        out[1, band] = total(present[band])


@Kernel
def _level(
    videos: Planes,
    reference: Planes,
    is_first: bool,
    left: int,
    sensitivities: tuple[float, ...],
    limits: Array,
    coarser_videos: Array,
    coarser_reference: Array,
    out: Array,
    start: int,
    stop: int,
) -> None:
    frames, height, width = coarser_reference.shape
    rungs, top = len(out) // frames, (height - out.shape[2]) // 2
    sources = new_buffers(rungs + 1, 6, videos[3] + 4)
    bands, rings = (
        new_buffers(rungs + 1, 4, width),
        new_buffers(rungs * len(limits), _SPARE + 1, width + 2),
    )
    for unit in range(start, stop):
        frame, y = divmod(unit, height)
        first = y if unit == start or y == 0 else y + 2
        for row in range(first, y + 3):
            at = _inside(row - 1, height)
            follows = 1 < row <= height and row != y
            _transform_row(reference, frame, at, follows, is_first, sources[rungs], bands[rungs])
            write_row(bands[rungs], 0, 0, coarser_reference, frame, at)
            for rung in range(rungs):
                plane = rung * frames + frame
                _transform_row(videos, plane, at, follows, is_first, sources[rung], bands[rung])
                write_row(bands[rung], 0, 0, coarser_videos, plane, at)
                for which in range(len(limits) if top <= row <= height - top + 1 else 0):
                    own, settings = (
                        rings[rung * len(limits) + which],
                        (*sensitivities, limits[which]),
                    )
                    pair, with_added = (bands[rungs], bands[rung]), out.shape[3] == 3
                    _compare_row(*pair, settings, with_added, left, width, row % 3, own)
                    if row == y + 2 and top <= y < height - top:
                        _row_sums(own, y, left, width - 2 * left, out[plane, which, y - top])
