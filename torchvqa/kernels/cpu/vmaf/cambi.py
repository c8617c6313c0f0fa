"""CAMBI. A unit is a row. A picture is int16: twice each level, plus 1 if its area is flat.

The loops over whole numbers are simple enough for Numba's own vectoriser.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
import torch
from torch import Tensor

from torchvqa.kernels.cpu.building import Kernel, inlined, routine
from torchvqa.kernels.cpu.rows import Array, Planes, as_planes, empty, new_buffer, read_row
from torchvqa.kernels.cpu.vectors import (
    LANES,
    counting8,
    greater,
    in_steps,
    least,
    lesser,
    load,
    load8,
    load_bytes8,
    load_one8,
    splat8,
    store,
    where,
)
from torchvqa.ops.vmaf.cambi import (
    MASK_SIDE,
    MOST_LEVEL,
    SCALE_WEIGHTS,
    STEPS,
    flat_enough,
    window_side,
)

_REACH = MASK_SIDE // 2
_BELOW = 2 * STEPS  # Where a column's counts have level 0.


def band_strengths(
    planes: Tensor,
    *,
    bits: int,
    undithers: bool,
    halves: bool,
    brightest: Sequence[int],
    darkest: int,
) -> tuple[Tensor, ...]:
    count, height, width = planes.shape
    picture = empty(count, height, width, dtype=np.int16)
    settings = 2 ** (bits - 8), int(undithers), flat_enough(height, width)
    _mark.run(as_planes(planes), settings, picture, units=count * height, pixels=picture.size // 2)
    reach = window_side(height, width, halves=halves) // 2
    weights, found = _step_weights(tuple(brightest), darkest), []
    for scale in range(len(SCALE_WEIGHTS)):
        step = 2 if scale or halves else 1
        shape = count, *(-(-side // step) for side in picture.shape[1:])
        finer, picture, out = picture, empty(*shape, dtype=np.int16), empty(*shape)
        _most_common.run(finer, step, picture, units=count * shape[1], pixels=out.size // 8)
        _strengths.run(picture, reach, weights, out, units=count * shape[1], pixels=out.size)
        found.append(torch.from_numpy(out))
    return tuple(found)


def worst_means(maps: Tensor, *, count: int) -> Tensor:
    """Most values are zeros as a rule, and then nothing needs sorting."""
    means = []
    for values in maps.detach().flatten(1).numpy():
        is_sparse = np.count_nonzero(values.view(np.int32)) <= count and not values.min() < 0
        worst = values if is_sparse else np.partition(values, -count)[-count:]
        with np.errstate(invalid="ignore", over="ignore"):
            means.append(worst.sum() / count)
    return torch.from_numpy(np.array(means, np.float32))


@cache
def _step_weights(brightest: tuple[int, ...], darkest: int) -> Array:
    """For each level, those of the four levels below it and of the four above."""
    levels, steps = np.arange(max(brightest) + 1)[:, None], np.arange(1, STEPS + 1)
    above = steps * ((levels <= brightest) & (levels + STEPS + steps > darkest))
    return np.hstack([above[:, ::-1], above]).astype(np.float32)


@routine
def _read_levels(planes: Planes, plane: int, y: int, steps: int, line: Array, out: Array) -> None:
    """As 32-bit integers. The last one comes twice."""
    read_row(planes, plane, y, line, 0, 0)
    for x in range(0, planes[3] + 1, LANES):
        level = in_steps(in_steps(load(line, 0, x) * 255, 256), steps) * 4
        store(lesser(greater(level, 0), MOST_LEVEL), out, x)


@Kernel
def _mark(
    planes: Planes, settings: tuple[int, int, int], out: Array, start: int, stop: int
) -> None:
    """Each stage is a row ahead of the next. Rings hold row ``r`` at ``r`` modulo their length."""
    (steps, undithers, least_flat), (height, width) = settings, planes[2:]
    line, raw = new_buffer(1, width), new_buffer(2, width).view(np.int32)
    levels, flat = np.zeros((8, width + 1), np.int16), np.zeros((8, width), np.uint8)
    down = np.zeros(width + 2 * _REACH, np.uint8)
    for unit in range(start, stop):
        plane, y = divmod(unit, height)
        is_first = unit == start or y == 0
        if is_first:
            flat[:], down[:] = 0, 0
            _read_levels(planes, plane, y - _REACH, steps, line, raw[(y - _REACH) % 2])
        for row in range(y - _REACH if is_first else y + _REACH + 1, y + _REACH + 2):
            _read_levels(planes, plane, row + 1, steps, line, raw[(row + 1) % 2])
            upper, lower, own = raw[row % 2], raw[(row + undithers) % 2], levels[row % 8]
            right, diagonal = upper[undithers:], lower[undithers:]
            for x in range(width):
                own[x] = np.int32(upper[x] + right[x] + lower[x] + diagonal[x]) >> 2
            own[width] = own[width - 1]
            if row == y - _REACH:
                continue
            above, entering, leaving = levels[(row - 1) % 8], flat[(row - 1) % 8], flat[row % 8]
            below, is_inside, sums = own if row < height else above, 0 < row <= height, down[3:]
            for x in range(width):
                entering[x] = (above[x] == above[x + 1]) & (above[x] == below[x]) & is_inside
            for x in range(width):
                sums[x] += entering[x] - leaving[x]
        own, marked, most = levels[y % 8], out[plane, y], np.uint8(least_flat)
        for x in range(width):
            around = down[x] + down[x + 1] + down[x + 2] + down[x + 3] + down[x + 4]
            marked[x] = 2 * own[x] + (np.uint8(around + down[x + 5] + down[x + 6]) > most)


@inlined
def _mode(a: int, b: int, c: int) -> int:
    return a if (a == b) | (a == c) else b if b == c else min(a, b, c)


@Kernel
def _most_common(finer: Array, step: int, out: Array, start: int, stop: int) -> None:
    height, width = out.shape[1:]
    thinned, across = np.zeros((3, width), np.int16), np.zeros((3, width), np.int16)
    for unit in range(start, stop):
        plane, y = divmod(unit, height)
        for row in range(max(y - 1, 0) if unit == start or y == 0 else y + 1, min(y + 2, height)):
            source, own, modes = finer[plane, row * step], thinned[row % 3], across[row % 3]
            for x in range(width if step == 1 else 0):
                own[x] = source[x]
            for x in range(width if step == 2 else 0):
                own[x] = source[2 * x]
            modes[0], modes[width - 1] = own[0] & -2, own[width - 1] & -2
            for x in range(width - 2):
                modes[x + 1] = _mode(own[x] & -2, own[x + 1] & -2, own[x + 2] & -2)
        own, result, a, b, c = thinned[y % 3], out[plane, y], across[0], across[1], across[2]
        if 0 < y < height - 1:
            for x in range(width):
                result[x] = _mode(a[x], b[x], c[x]) | (own[x] & 1)
        else:
            for x in range(width):
                result[x] = own[x]


@routine
def _flat_places(row: Array, most: int, places: Array) -> np.int64:
    """List the flat pixels up to that level, with no branch."""
    count, any_flat = np.uint64(0), np.int16(0)
    for x in range(len(row)):
        any_flat |= row[x]
    for x in range(len(row) if any_flat & 1 else 0):
        places[count] = x
        count += np.uint64(row[x] & (row[x] <= 2 * most + 1))
    return np.int64(count)


@routine
def _tally(row: Array, change: int, most: int, reach: int, places: Array, columns: Array) -> None:
    for index in range(_flat_places(row, most, places)):
        x = places[index]
        columns[x + np.uint32(reach + 1), np.uint32((row[x] >> 1) + _BELOW)] += change


@Kernel
def _strengths(
    picture: Array, reach: int, weights: Array, out: Array, start: int, stop: int
) -> None:
    """Each column counts its levels in the window's rows.

    Along a row, two vectors slide over those counts. They hold 16 levels, and start again where the
    picture's level leaves their middle.
    """
    (height, width), top = picture.shape[1:], len(weights) - 1
    columns = np.zeros((width + 2 * reach + 1, ((top + 3 * 8) // 64 + 1 | 1) * 64), np.uint8)
    places, near = np.zeros(width + 1, np.uint32), np.zeros((width, 2 * 8), np.float32)
    own_lanes = np.zeros(width, np.uint32)
    for unit in range(start, stop):
        plane, y = divmod(unit, height)
        if y == 0 and unit != start:
            columns[:] = 0
        elif unit != start and y > reach:
            _tally(picture[plane, y - reach - 1], -1, top + STEPS, reach, places, columns)
        first = max(y - reach, 0) if unit == start or y == 0 else y + reach
        for row in range(first, min(y + reach + 1, height)):
            _tally(picture[plane, row], 1, top + STEPS, reach, places, columns)

        levels, result = picture[plane, y], out[plane, y]
        count, low, high, base, at = (
            _flat_places(levels, top, places),
            splat8(0),
            splat8(0),
            -99,
            np.int64(0),
        )
        for index in range(count):
            x = np.int64(places[index])
            level = (levels[places[index]] >> 1) + _BELOW
            if not base + STEPS <= level < base + 3 * STEPS or x - at > reach:
                low, high, base, at = splat8(0), splat8(0), level - 8, x
                for column in range(x + 1, x + 2 * reach + 2):
                    low += load_bytes8(columns, column, base)
                    high += load_bytes8(columns, column, base + 8)
            while at < x:
                at += 1
                a, b = load_bytes8(columns, at + 2 * reach + 1, (base, base + 8))
                c, d = load_bytes8(columns, at, (base, base + 8))
                low, high = low + (a - c), high + (b - d)
            store((low, high), near, index, (0, 8))
            own_lanes[index] = level - base
        result[:] = 0
        for index in range(count):
            place, lane = places[index], np.int64(own_lanes[index])
            same = load_one8(near, index, lane)
            lower, upper = load8(near, index, (lane - STEPS, lane - STEPS + 1))
            other = where(counting8() < STEPS, lower, upper)
            strengths = load8(weights, levels[place] >> 1, 0) * same * other / (same + other)
            result[place] = -least(-strengths)
