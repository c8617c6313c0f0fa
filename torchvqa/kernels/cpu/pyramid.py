"""The Laplacian pyramid's statistics.

Levels from half size down are stored. The three bands at full size never are: each of their rows is
expanded from half size into a buffer, counted, and fed to the rings of two SSIMs.
"""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from torchvqa.kernels.cpu.building import Kernel
from torchvqa.kernels.cpu.levels import expand_row, for_kernels, reduced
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
    move_counts,
    new_buffer,
    read_row,
    row_moments,
    write_row,
)
from torchvqa.kernels.cpu.vectors import LANES, load, splat, store, total, where, within
from torchvqa.kernels.cpu.windows import Taps, feed, filter_down, luminance_of, structure_at
from torchvqa.ops.statistics.ssim import K1, K2
from torchvqa.ops.transforms.pyramid import BINOMIAL
from torchvqa.runtime.tiling import map_planes

_STRIP = 16
_FINE, _COARSE, _PICTURE, _LOW = range(4)  # The rows of the buffer, before its spare one.
_FILTER = for_kernels(BINOMIAL)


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
    levels = [reduced(planes, _FILTER)]
    for _ in range(3):
        levels.append(reduced(torch.from_numpy(levels[-1]), _FILTER))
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


def _expanded(small: Array, like: Array) -> Array:
    out = empty(*like.shape)
    _expand.run(small, out, units=len(out) * out.shape[1], pixels=out.size // 4)
    return out


@Kernel
def _expand(small: Array, out: Array, start: int, stop: int) -> None:
    height, width = out.shape[1:]
    rows = new_buffer(2, width)
    for unit in range(start, stop):
        plane, y = divmod(unit, height)
        expand_row(small, _FILTER, plane, y, height, width, rows, 0)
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
            expand_row(blurred, _FILTER, plane, y, height, width, rows, _FINE)
            expand_row(coarse, _FILTER, plane, y, height, width, rows, _COARSE)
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
            expand_row(low, _FILTER, plane, y, height, width, rows, _LOW)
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
