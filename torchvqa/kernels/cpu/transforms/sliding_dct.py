"""The 4×4 DCT at every position, with all the statistics of its bands.

A unit is a strip of rows. A ring holds four rows of pixels, which are transformed down into four
rows of a buffer. Those are transformed across in registers, and no coefficient is stored.
"""

import math

import numpy as np
import torch
from torch import Tensor

from torchvqa.kernels.cpu.building import Kernel, inlined
from torchvqa.kernels.cpu.rows import (
    COPIES,
    Array,
    Planes,
    as_planes,
    bin_of,
    central_moments,
    count_row,
    empty,
    move_counts,
    new_buffer,
    read_row,
    row_moments,
)
from torchvqa.kernels.cpu.vectors import (
    LANES,
    Lanes,
    load,
    ring_rows,
    splat,
    steps,
    store,
    total,
    where,
    within,
)

_STRIP = 16
_FOUR = (0, 1, 2, 3)
# Each is twice the orthonormal DCT's, so that the even frequencies need no product.
_OUTER, _INNER = (math.sqrt(2) * math.cos(k * math.pi / 8) for k in (1, 3))


def band_statistics(
    planes: Tensor, *, flat: float, smooth: float, sharp: float, bins: int
) -> tuple[Tensor, ...]:
    count, rows, columns = len(planes), planes.shape[1] - 3, planes.shape[2] - 3
    strips = -(-rows // _STRIP)
    counts = empty(count * strips, 3, bins, dtype=np.int32)
    by_row, by_column = empty(count * rows, 8), empty(count * strips, columns)
    arguments = as_planes(planes), (flat, smooth, sharp), counts, by_row, by_column
    _statistics.run(*arguments, units=count * strips, pixels=planes.numel())
    by_row = by_row.reshape(count, rows, 8)
    sums = (
        counts.reshape(count, strips, 3, bins).sum(1),
        central_moments(by_row[..., :5], columns),
        by_row[..., 5:7].sum(1, dtype=np.float64),
        by_column.reshape(count, strips, columns).sum(1, dtype=np.float64),
        by_row[..., 7],
    )
    return tuple(torch.from_numpy(np.ascontiguousarray(each, np.float32)) for each in sums)


@inlined
def _dct(values: tuple[Lanes, ...]) -> tuple[Lanes, ...]:
    a, b, c, d = values
    outer, inner, wide, near = a + d, b + c, a - d, b - c
    return (
        outer + inner,
        wide * _OUTER + near * _INNER,
        outer - inner,
        wide * _INNER - near * _OUTER,
    )


@Kernel
def _statistics(
    planes: Planes,
    levels: tuple[float, float, float],
    counts: Array,
    by_row: Array,
    by_column: Array,
    start: int,
    stop: int,
) -> None:
    flat, smooth, sharp = levels
    rows, width, columns, zero = planes[2] - 3, planes[3], planes[3] - 3, counts.shape[2] // 2
    ring, down, sums = new_buffer(4, width), new_buffer(4, width), new_buffer(2, width)
    bins = new_buffer(3, width).view(np.uint32)
    tally = new_buffer(3, counts.shape[2] * COPIES).view(np.uint32)
    for unit in range(start, stop):
        plane, strip = divmod(unit, (rows + _STRIP - 1) // _STRIP)
        for y in range(strip * _STRIP, min((strip + 1) * _STRIP, rows)):
            for row in range(y if y == 0 or (unit == start and y % _STRIP == 0) else y + 3, y + 4):
                read_row(planes, plane, row, ring, row % 4, 0)
            slots = ring_rows(y, _FOUR)
            for x in range(0, width, LANES):
                store(_dct(load(ring, slots, x)), down, _FOUR, x)
            rough = edges = horizontal = splat(0)
            for x in range(0, columns, LANES):
                at = steps(x, 1, _FOUR)
                _, c2, c3, c4 = _dct(load(down, 0, at))
                c5, c6, c7, c8 = _dct(load(down, 1, at))
                c9, c10, c11, c12 = _dct(load(down, 2, at))
                c13, c14, c15, c16 = _dct(load(down, 3, at))
                b5, b6 = abs(c2) + abs(c3) + abs(c4), abs(c5) + abs(c9) + abs(c13)
                energy = b5 + b6 + (abs(c6) + abs(c7) + abs(c8)) + (abs(c10) + abs(c11) + abs(c12))
                energy += abs(c14) + abs(c15) + abs(c16)
                b1 = within(energy * (255 / 4), columns - x)
                inverse = where(b1 > flat, 1 / energy, 0)
                b4 = c4 + c8 + c12 + (c13 + c14 + c15 + c16)
                store(bin_of((c2 + c5 + c6) * inverse, zero, zero), bins, 0, x)
                store(bin_of((c3 + c7 + (c9 + c10 + c11)) * inverse, zero, zero), bins, 1, x)
                store(bin_of(b4 * inverse, zero, zero), bins, 2, x)
                store(b1, sums, 0, x)
                store(load(sums, 1, x) + b5 * inverse, sums, 1, x)
                horizontal += b6 * inverse
                rough, edges = rough + where(b1 > smooth, 1, 0), edges + where(b1 > sharp, 1, 0)
            for band in range(3):
                count_row(bins, band, columns, tally)
            row = plane * rows + y
            row_moments(sums, 0, columns, by_row, row)
            by_row[row, 5], by_row[row, 6] = total(rough), total(edges)
            by_row[row, 7] = total(horizontal)
        move_counts(tally, counts, unit)
        for x in range(columns):
            by_column[unit, x], sums[1, x] = sums[1, x], 0
