"""All that PVI needs of two videos' pixels, summed over 4×4 cells. A unit is a row of cells.

One ring holds eleven rows for SSIM's contrast and structure. Another holds three rows of each
video's mean over time and change over time, for the Sobel filters. Sums run down each column of
pixels first, and across once the cell's rows are done.
"""

import numpy as np
import torch
from torch import Tensor

from torchvqa.kernels.cpu.building import Kernel, inlined
from torchvqa.kernels.cpu.rows import (
    Array,
    Planes,
    as_planes,
    empty,
    floats,
    new_buffer,
    read_row,
    repeat_edges,
    write_row,
)
from torchvqa.kernels.cpu.vectors import (
    LANES,
    Lanes,
    dot,
    evens,
    filtered,
    greater,
    lesser,
    load,
    odds,
    power,
    ring_rows,
    splat,
    sqrt,
    steps,
    store,
    where,
    within,
)
from torchvqa.kernels.cpu.windows import feed, filter_down, structure_at
from torchvqa.ops.statistics.cells import CELL, WINDOW

_BOX, _SMOOTH = floats([1 / WINDOW] * WINDOW), floats((0.25, 0.5, 0.25))
_REACH = WINDOW // 2
_SUMS, _LEAST = (0, 1, 2, 3, 4), 5  # The planes of the result.


def cell_sums(*planes: Tensor, least: float, constant: float, alpha: float, beta: float) -> Tensor:
    count, height, width = planes[0].shape
    out = empty(count * 6, -(-height // CELL), -(-width // CELL))
    settings = least, constant, alpha, beta
    arguments = tuple(map(as_planes, planes)), settings, out
    _sums.run(*arguments, units=count * out.shape[1], pixels=2 * planes[0].numel())
    return torch.from_numpy(out).unflatten(0, (count, 6))


@inlined
def _gradient(rows: Array, mean: int, x: int) -> tuple[Lanes, ...]:
    """Across, down and in time, from three rows that are already filtered down."""
    columns = x + _REACH - 1, x + _REACH, x + _REACH + 1
    left, _, right = load(rows, mean, columns)
    down, change = load(rows, mean + 1, columns), load(rows, mean + 2, columns)
    return right - left, filtered(down, _SMOOTH), filtered(change, _SMOOTH)


@inlined
def _raised(values: Lanes, exponent: float) -> Lanes:
    if exponent == 1:
        return values
    if exponent == 2:
        return values * values
    return power(values if exponent % 1 == 0 else greater(0, values), exponent)


@Kernel
def _sums(
    planes: tuple[Planes, ...], settings: tuple[float, ...], out: Array, start: int, stop: int
) -> None:
    least, constant, alpha, beta = settings
    height, width = planes[0][2:]
    wide = width + 2 * _REACH
    rows, ring, moments = new_buffer(6, wide), new_buffer(WINDOW, 2 * wide), new_buffer(4, wide)
    in_time, slopes, sums = (
        new_buffer(12, wide),
        new_buffer(6, wide),
        new_buffer(7, width + 4 * LANES),
    )
    for unit in range(start, stop):
        plane, index = divmod(unit, out.shape[1])
        for x in range(0, width, LANES):
            zero = splat(0)
            store((zero, zero, zero, zero, zero, splat(np.inf)), sums, (*_SUMS, _LEAST), x)
        for y in range(CELL * index, min(CELL * index + CELL, height)):
            is_first = y == 0 or (unit == start and y % CELL == 0)
            for row in range(y if is_first else y + WINDOW - 1, y + WINDOW):
                for video in range(2):
                    read_row(planes[3 * video + 1], plane, row - _REACH, rows, video, _REACH)
                    repeat_edges(rows, video, _REACH, width)
                feed(rows, 0, 1, wide, ring, row % WINDOW)
            filter_down(ring, y, _BOX, wide, moments)
            for video in range(2):
                for row in range(y if is_first else y + 2, y + 3):
                    for frame in range(3):
                        read_row(planes[3 * video + frame], plane, row - 1, rows, frame, _REACH)
                        repeat_edges(rows, frame, _REACH, width)
                    at = 6 * video + row % 3
                    for x in range(0, wide, LANES):
                        three = load(rows, (0, 1, 2), x)
                        both = filtered(three, _SMOOTH), three[2] - three[0]
                        store(both, in_time, (at, at + 3), x)
                i, j, k = ring_rows(y, _SMOOTH)
                i, j, k, at = i + 6 * video, j + 6 * video, k + 6 * video, 3 * video
                for x in range(0, wide, LANES):
                    means, changes = (
                        load(in_time, (i, j, k), x),
                        load(in_time, (i + 3, j + 3, k + 3), x),
                    )
                    down = filtered(means, _SMOOTH), means[2] - means[0], filtered(changes, _SMOOTH)
                    store(down, slopes, (at, at + 1, at + 2), x)
            for video in range(2):
                read_row(planes[3 * video + 1], plane, y, rows, video, 0)
            for x in range(0, width, LANES):
                first, second = _gradient(slopes, 0, x), _gradient(slopes, 3, x)
                square_a, square_b = dot(first, first), dot(second, second)
                product = sqrt(square_a * square_b)
                length = (2 * product + constant) / (square_a + square_b + constant)
                direction = (dot(first, second) + constant) / (product + constant)
                alike = _raised(length, alpha) * _raised(direction, beta)
                alike *= structure_at(moments, x, _BOX, constant)[0]
                salient = where(greater(square_a, square_b) > least, 1, 0)
                own, theirs = load(rows, (0, 1), x)
                gap = abs(own - theirs)
                for kind, value in enumerate((salient, (1 - alike) * salient, own, theirs, gap)):
                    store(load(sums, kind, x) + within(value, width - x), sums, kind, x)
                store(lesser(load(sums, _LEAST, x), within(gap, width - x)), sums, _LEAST, x)
        for kind in range(6):
            for x in range(0, out.shape[2], LANES):
                a, b, c, d = load(sums, kind, steps(4 * x, LANES, _SUMS[:4]))
                if kind == _LEAST:
                    a, b = lesser(evens(a, b), odds(a, b)), lesser(evens(c, d), odds(c, d))
                    cells = lesser(evens(a, b), odds(a, b))
                    cells = cells if CELL * index + CELL <= height else splat(0)
                else:
                    a, b = evens(a, b) + odds(a, b), evens(c, d) + odds(c, d)
                    cells = evens(a, b) + odds(a, b)
                store(cells, sums, 6, x)
            write_row(sums, 6, 0, out, 6 * plane + kind, index)
