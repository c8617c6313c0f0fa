"""The Laplacian pyramid's statistics.

Levels from half size down are stored. The three bands at full size never are: each of their rows is
expanded from half size into a buffer, counted, and fed to the rings of two SSIMs.
"""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from torchvqa.kernels.cpu.building import Kernel, routine
from torchvqa.kernels.cpu.rows import (
    COPIES,
    Array,
    Planes,
    as_planes,
    bin_of,
    central_moments,
    count_row,
    empty,
    floats,
    mirrored,
    move_counts,
    new_buffer,
    read_row,
    row_moments,
    within,
    write_row,
)
from torchvqa.kernels.cpu.vectors.lanes import (
    LANES,
    evens,
    odds,
    splat,
    total,
    where,
    zip_high,
    zip_low,
)
from torchvqa.kernels.cpu.vectors.memory import load, store
from torchvqa.kernels.cpu.vectors.tuples import filtered, ring_rows, steps
from torchvqa.kernels.cpu.windows import Taps, feed, filter_down, luminance_of, structure_at
from torchvqa.ops.statistics.ssim import K1, K2
from torchvqa.runtime.tiling import map_planes

_TAPS = floats(tap / 16 for tap in (1, 4, 6, 4, 1))
_STRIP = 16
_FINE, _COARSE, _PICTURE, _LOW, _SPARE = range(5)  # The rows of the buffer.


def pyramid_statistics(
    planes: Tensor, *, scale: float, window: int, above: float, compare: bool
) -> tuple[Tensor, ...]:
    # A few frames at a time, so that their levels are still in the cache when they are needed.
    of_group = partial(_of_group, scale=scale, window=window, above=above, compare=compare)
    return map_planes(of_group, planes)


def _of_group(
    planes: Tensor, *, scale: float, window: int, above: float, compare: bool
) -> tuple[Tensor, ...]:
    count, height, width = planes.shape
    levels = [_reduced(planes)]
    for _ in range(3):
        levels.append(_reduced(torch.from_numpy(levels[-1])))
    low = _expanded(levels[3], levels[2])
    with np.errstate(invalid="ignore", over="ignore"):
        coarse = _expanded(_expanded(levels[2] - low, levels[1]), levels[0])
    low = _expanded(_expanded(low, levels[1]), levels[0]) if compare else low[:0]

    strips = -(-height // _STRIP)
    counts = empty(count * strips, 2, 2 * round(scale) + 1, dtype=np.int32)
    moments, alike = empty(count * 2 * height, 5), np.zeros((count, height, 2))
    settings = floats([1 / window] * window), scale, above
    arguments = as_planes(planes), levels[0], coarse, low, *settings, counts, moments, alike
    _statistics.run(*arguments, units=count * strips, pixels=2 * planes.numel())
    sums = (
        counts.reshape(count, strips, 2, -1).sum(1),
        central_moments(moments.reshape(count, 2, height, 5), width),
        alike.sum(1) / ((height - window + 1) * (width - window + 1)),
    )
    return tuple(torch.from_numpy(each.astype(np.float32)) for each in sums)


def _reduced(planes: Tensor) -> Array:
    out = empty(len(planes), *((side + 1) // 2 for side in planes.shape[1:]))
    _reduce.run(as_planes(planes), out, units=len(out) * out.shape[1], pixels=out.size)
    return out


def _expanded(small: Array, like: Array) -> Array:
    out = empty(*like.shape)
    _expand.run(small, out, units=len(out) * out.shape[1], pixels=out.size // 4)
    return out


@Kernel
def _reduce(planes: Planes, out: Array, start: int, stop: int) -> None:
    height, width = planes[2:]
    ring, rows = new_buffer(5, width), new_buffer(2, width + 4)
    for unit in range(start, stop):
        plane, y = divmod(unit, out.shape[1])
        for row in range(2 * y if unit == start or y == 0 else 2 * y + 3, 2 * y + 5):
            read_row(planes, plane, mirrored(row - 2, height), ring, row % 5, 0)
        slots = ring_rows(2 * y, _TAPS)
        for x in range(0, width, LANES):
            store(filtered(load(ring, slots, x), _TAPS), rows, 0, x + 2)
        for x in (-2, -1, width, width + 1):
            rows[0, x + 2] = rows[0, mirrored(x, width) + 2]
        for x in range(0, out.shape[2], LANES):
            a, b, c, d, e, f = load(
                rows, 0, (2 * x, 2 * x + 8, 2 * x + 2, 2 * x + 10, 2 * x + 4, 2 * x + 12)
            )
            around = evens(a, b), odds(a, b), evens(c, d), odds(c, d), evens(e, f)
            store(filtered(around, _TAPS), rows, 1, x)
        write_row(rows, 1, 0, out, plane, y)


@routine
def _expand_row(
    small: Array, plane: int, y: int, height: int, width: int, rows: Array, row: int
) -> None:
    """Row ``y`` of a plane that is expanded to ``(height, width)``."""
    side, centre = (
        (np.float32(0.5), np.float32(0)) if y % 2 else (np.float32(1 / 8), np.float32(6 / 8))
    )
    reach, columns = 2 - y % 2, small.shape[2]
    upper, lower = mirrored(y - reach, height) // 2, mirrored(y + reach, height) // 2
    for x in range(0, columns - LANES + 1, LANES):
        a, b, c = load(small, plane, (upper, y // 2, lower), x)
        store((a + c) * side + b * centre, rows, _SPARE, x + 1)
    for x in range(columns - columns % LANES, columns):
        outer = small[plane, upper, x] + small[plane, lower, x]
        rows[_SPARE, x + 1] = outer * side + small[plane, y // 2, x] * centre
    for x in (-1, columns):
        rows[_SPARE, x + 1] = rows[_SPARE, mirrored(2 * x, width) // 2 + 1]
    for x in range(0, columns, LANES):
        a, b, c = load(rows, _SPARE, steps(x, 1, (0, 0, 0)))
        on, between = (a + c) * (1 / 8) + b * (6 / 8), (b + c) * 0.5
        store((zip_low(on, between), zip_high(on, between)), rows, row, (2 * x, 2 * x + LANES))


@Kernel
def _expand(small: Array, out: Array, start: int, stop: int) -> None:
    height, width = out.shape[1:]
    rows = new_buffer(5, width)
    for unit in range(start, stop):
        plane, y = divmod(unit, height)
        _expand_row(small, plane, y, height, width, rows, 0)
        write_row(rows, 0, 0, out, plane, y)


@Kernel
def _statistics(
    planes: Planes,
    blurred: Array,
    coarse: Array,
    low: Array,
    taps: Taps,
    scale: float,
    above: float,
    counts: Array,
    moments: Array,
    alike: Array,
    start: int,
    stop: int,
) -> None:
    """A unit is a strip of rows, with the SSIM windows that end in it. ``low`` may be empty."""
    height, width = planes[2:]
    size, zero, columns = len(taps), counts.shape[2] // 2, width - len(taps) + 1
    rows, sums = new_buffer(5, width), new_buffer(4, width)
    rings = new_buffer(size, 2 * width), new_buffer(size, 2 * width)
    bins = new_buffer(2, width).view(np.uint32)
    tally = new_buffer(2, counts.shape[2] * COPIES).view(np.uint32)
    for unit in range(start, stop):
        plane, strip = divmod(unit, (height + _STRIP - 1) // _STRIP)
        top = strip * _STRIP
        for y in range(max(top - size + 1, 0) if unit == start else top, min(top + _STRIP, height)):
            read_row(planes, plane, y, rows, _PICTURE, 0)
            _expand_row(blurred, plane, y, height, width, rows, _FINE)
            _expand_row(coarse, plane, y, height, width, rows, _COARSE)
            for x in range(0, width, LANES):
                fine = load(rows, _PICTURE, x) - load(rows, _FINE, x)
                store(fine, rows, _FINE, x)
                store(bin_of(fine, scale, zero), bins, _FINE, x)
                store(bin_of(load(rows, _COARSE, x), scale, zero), bins, _COARSE, x)
            for band in range(2 if y >= top else 0):
                count_row(bins, band, width, tally)
                row_moments(rows, band, width, moments, (2 * plane + band) * height + y)
            if not len(low):
                continue
            _expand_row(low, plane, y, height, width, rows, _LOW)
            for pair in range(2):
                feed(rows, 2 * pair, 2 * pair + 1, width, rings[pair], y % size)
                if y < max(top, size - 1):
                    continue
                filter_down(rings[pair], y + 1, taps, width, sums)
                found = splat(0)
                for x in range(0, columns, LANES):
                    similarity, _, s, d = structure_at(sums, x, taps, K2**2)
                    similarity *= luminance_of(s, d, K1**2)[0]
                    found += within(
                        where(similarity > above, 1, 0) if pair else similarity, columns - x
                    )
                alike[plane, y, pair] = total(found)
        move_counts(tally, counts, unit)
