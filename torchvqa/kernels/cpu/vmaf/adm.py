"""ADM. One kernel stores a level of the wavelet transform, and another compares its bands.

A unit is a row of a band. A level is ``(4 × N, h, w)``: each plane's approximation and details.
"""

from collections.abc import Sequence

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
    new_buffer,
    read_row,
    within,
    write_row,
)
from torchvqa.kernels.cpu.vectors.lanes import (
    LANES,
    Lanes,
    evens,
    greater,
    in_steps,
    lesser,
    odds,
    splat,
    total,
    where,
)
from torchvqa.kernels.cpu.vectors.memory import load, store
from torchvqa.kernels.cpu.vectors.tuples import dot, each, ring_rows, steps
from torchvqa.ops.vmaf.adm import HIGH, LOW, SAME_DIRECTION, SENSITIVITIES, Sensitivities, margin

_LOW, _HIGH, _THREE = floats(LOW), floats(HIGH), (0, 1, 2)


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
    count = len(videos)
    found = np.empty((count, len(limits), len(by_level), kinds, 3), np.float32)
    for level, sensitivities in enumerate(by_level):
        video_bands, reference_bands = _transformed(videos, level), _transformed(reference, level)
        top, left = map(margin, reference_bands.shape[1:])
        sums = empty(count, reference_bands.shape[1] - 2 * top, kinds, 3)
        for index, limit in enumerate(limits):
            arguments = (
                as_planes(video_bands),
                as_planes(reference_bands),
                (*sensitivities, limit),
                left,
                sums,
            )
            _compare.run(*arguments, units=count * sums.shape[1], pixels=video_bands.numel() // 2)
            found[:, index, level] = sums.sum(1, dtype=np.float64)
        videos, reference = video_bands[::4], reference_bands[::4]
    return torch.from_numpy(found)


def _transformed(planes: Tensor, level: int) -> Tensor:
    out = empty(4 * len(planes), *((side + 1) // 2 for side in planes.shape[1:]))
    _wavelet.run(
        as_planes(planes), level == 0, out, units=len(planes) * out.shape[1], pixels=out.size // 2
    )
    return torch.from_numpy(out)


@inlined
def _inside(index: int, length: int) -> int:
    """Mirrored about the first sample, and about the far edge."""
    return min(abs(index), 2 * length - 1 - index)


@inlined
def _filtered(values: tuple[Lanes, ...], is_first: bool, step: int) -> tuple[Lanes, ...]:
    both = dot(values, _LOW), dot(values, _HIGH)
    return (in_steps(both[0], step), in_steps(both[1], step)) if is_first else both


@Kernel
def _wavelet(planes: Planes, is_first: bool, out: Array, start: int, stop: int) -> None:
    height, width = planes[2:]
    ring, down, bands = new_buffer(4, width), new_buffer(2, width + 4), new_buffer(4, width)
    for unit in range(start, stop):
        plane, y = divmod(unit, out.shape[1])
        for row in range(2 * y if unit == start or y == 0 else 2 * y + 2, 2 * y + 4):
            read_row(planes, plane, _inside(row - 1, height), ring, row % 4, 0)
            for x in range(0, width if is_first else 0, LANES):
                store(in_steps(load(ring, row % 4, x) * 255, 256) - 128, ring, row % 4, x)
        slots = ring_rows(2 * y, _LOW)
        for x in range(0, width, LANES):
            store(_filtered(load(ring, slots, x), is_first, 128), down, (0, 1), x + 1)
        for row in range(2):
            for x in (-1, width, width + 1):
                down[row, x + 1] = down[row, _inside(x, width) + 1]
            for x in range(0, out.shape[2], LANES):
                a, b, c, d = load(down, row, (2 * x, 2 * x + 8, 2 * x + 2, 2 * x + 10))
                four = evens(a, b), odds(a, b), evens(c, d), odds(c, d)
                store(_filtered(four, is_first, 64), bands, (2 * row, 2 * row + 1), x)
        for band in range(4):
            write_row(bands, band, 0, out, 4 * plane + band, y)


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
def _unmasked_sums(
    visible: Array, first: int, maskers: Array, y: int, left: int, columns: int, out: Array
) -> None:
    """Of three rows of ``visible``. The maskers' ring holds the rows around them, from ``y``."""
    slots, middle, sums = ring_rows(y, _THREE), (y + 1) % 3, (splat(0), splat(0), splat(0))
    for x in range(left, left + columns + 2, LANES):
        store(dot(load(maskers, slots, x), (1, 1, 1)), maskers, 3, x)
    for x in range(left, left + columns, LANES):
        around, room = dot(load(maskers, 3, steps(x, 1, _THREE)), (1, 1, 1)), left + columns - x
        mask = (around + load(maskers, middle, x + 1)) * (1 / 30)
        sums = each(_add_cube, sums, load(visible, steps(first, 1, _THREE), x), mask, room)
    for band in range(3):
        out[band] = total(sums[band])


@Kernel
def _compare(
    videos: Planes,
    reference: Planes,
    settings: tuple[float, ...],
    left: int,
    out: Array,
    start: int,
    stop: int,
) -> None:
    """Rings hold three rows: of the details that are kept, present and added, and of two sums."""
    (straight, diagonal, limit), (height, width) = settings, videos[2:]
    top, columns, with_added = (height - out.shape[1]) // 2, width - 2 * left, out.shape[2] == 3
    rows, visible = new_buffer(6, width), new_buffer(27, width)
    all_added, all_kept = new_buffer(4, width + 2), new_buffer(4, width + 2)
    for unit in range(start, stop):
        plane, y = divmod(unit, out.shape[1])
        frame = plane % (len(reference[0]) // 4)
        for row in range(y if unit == start or y == 0 else y + 2, y + 3):
            source, slot = _inside(top + row - 1, height), row % 3
            for band in range(3):
                read_row(reference, 4 * frame + band + 1, source, rows, band, 0)
                read_row(videos, 4 * plane + band + 1, source, rows, band + 3, 0)
            for x in range(max(left - 1, 0), min(width - left + 1, width), LANES):
                a, b, c, d, e, f = load(rows, (0, 1, 2, 3, 4, 5), x)
                both, lengths = a * d + b * e, (a * a + b * b) * SAME_DIRECTION * (d * d + e * e)
                gain = where((both >= 0) & (both * both >= lengths), limit, 1)
                p, q, r = each(_restored, (a, b, c), (d, e, f), gain)
                kept = _weighed((p, q, r), straight, diagonal)
                added = _weighed((d - p, e - q, f - r), straight, diagonal)
                present = _weighed((a, b, c), straight, diagonal)
                store(kept, visible, steps(9 * slot, 1, _THREE), x)
                store(present, visible, steps(9 * slot + 3, 1, _THREE), x)
                store(added[0] + added[1] + added[2], all_added, slot, x + 1)
                if with_added:
                    store(added, visible, steps(9 * slot + 6, 1, _THREE), x)
                    store(kept[0] + kept[1] + kept[2], all_kept, slot, x + 1)
            for sums in (all_added, all_kept):
                sums[slot, 0], sums[slot, width + 1] = sums[slot, 2], sums[slot, width]
        first, zero = 9 * ((y + 1) % 3), splat(0)
        _unmasked_sums(visible, first, all_added, y, left, columns, out[plane, y, 0])
        if with_added:
            _unmasked_sums(visible, first + 6, all_kept, y, left, columns, out[plane, y, 2])
        present = zero, zero, zero
        for x in range(left, left + columns, LANES):
            sizes = load(visible, steps(first + 3, 1, _THREE), x)
            present = each(_add_cube, present, sizes, zero, left + columns - x)
        for band in range(3):
            out[plane, y, 1, band] = total(present[band])
