"""NIQE's halving, whose unit is a row of the result, and its moments, a row of blocks at a time.

A row of blocks is normalised into one buffer. Each block is then copied to a tile, with the columns
of its opposite edges beside it, since a block's products wrap around.
"""

from operator import add, mul, sub

import numpy as np
import torch
from torch import Tensor

from torchvqa.kernels.cpu.building import Kernel, routine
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
    dot,
    each,
    evens,
    filtered,
    greater,
    lesser,
    load,
    ring_rows,
    splat,
    sqrt,
    steps,
    store,
    total,
    where,
    within,
)
from torchvqa.ops.statistics.natural_scenes import BICUBIC, FLAT, NEIGHBOURS, WINDOW

_WINDOW, _BICUBIC = floats(WINDOW), floats(BICUBIC)


def halve_bicubic(planes: Tensor) -> Tensor:
    count, height, width = planes.shape
    out = empty(count, height // 2, width // 2)
    shares = (np.convolve(np.ones(n), BICUBIC)[4 : n + 3 : 2] for n in (height, width))
    down, across = (np.pad(1 / each, (0, LANES)).astype(np.float32) for each in shares)
    units, pixels = count * out.shape[1], planes.numel() // 4
    _halve.run(as_planes(planes), down, across, out, units=units, pixels=pixels)
    return torch.from_numpy(out)


def block_moments(planes: Tensor, *, block: int) -> Tensor:
    count, height, width = planes.shape
    out = empty(count, height // block, width // block, 5, 4)
    _moments.run(as_planes(planes), block, out, units=count * out.shape[1], pixels=planes.numel())
    return torch.from_numpy(out)


@Kernel
def _halve(planes: Planes, down: Array, across: Array, out: Array, start: int, stop: int) -> None:
    height, width = planes[2:]
    ring, lines = new_buffer(8, width), new_buffer(2, width + 2 * LANES + 8)
    for unit in range(start, stop):
        plane, y = divmod(unit, out.shape[1])
        for row in range(2 * y if unit == start or y == 0 else 2 * y + 6, 2 * y + 8):
            if 3 <= row < height + 3:
                read_row(planes, plane, row - 3, ring, row % 8, 0)
            else:
                for x in range(0, width, LANES):
                    store(splat(0), ring, row % 8, x)
        slots = ring_rows(2 * y, _BICUBIC)
        for x in range(0, width, LANES):
            column = filtered(load(ring, slots, x), _BICUBIC) * down[y]
            store(within(column, width - x), lines, 0, x + 3)
        for x in range(0, out.shape[2], LANES):
            first = filtered(load(lines, 0, steps(2 * x, 1, _BICUBIC)), _BICUBIC)
            second = filtered(load(lines, 0, steps(2 * x + LANES, 1, _BICUBIC)), _BICUBIC)
            store(evens(first, second) * load(across, x), lines, 1, x)
        write_row(lines, 1, 0, out, plane, y)


@routine
def _normalise(ring: Array, y: int, width: int, columns: Array, out: Array, row: int) -> None:
    slots = ring_rows(y, _WINDOW)
    for x in range(0, width + 6, LANES):
        gaps = each(sub, load(ring, slots, x), load(ring, slots[3], x))
        offset = dot(gaps, _WINDOW)
        store((offset, dot(each(mul, gaps, gaps), _WINDOW) - offset * offset), columns, (0, 1), x)
    for x in range(0, width, LANES):
        places = steps(x, 1, _WINDOW)
        gaps = each(sub, load(ring, slots[3], places), load(ring, slots[3], x + 3))
        gaps = each(add, gaps, load(columns, 0, places))
        mean = dot(gaps, _WINDOW)
        square = dot(each(add, each(mul, gaps, gaps), load(columns, 1, places)), _WINDOW)
        deviation = sqrt(greater(0, square - mean * mean))
        store(where(abs(mean) < FLAT, 0, -mean) / (deviation + 1 / 255), out, row, x)


@Kernel
def _moments(planes: Planes, block: int, out: Array, start: int, stop: int) -> None:
    width = planes[3]
    ring, columns = new_buffer(7, width + LANES + 6), new_buffer(2, width + LANES + 6)
    strip, tile = new_buffer(block, width), new_buffer(block, block + 2)
    for unit in range(start, stop):
        plane, index = divmod(unit, out.shape[1])
        top = index * block
        for y in range(top, top + block + 6):
            read_row(planes, plane, y - 3, ring, y % 7, 3)
            repeat_edges(ring, y % 7, 3, width)
            if y >= top + 6:
                _normalise(ring, y - 6, width, columns, strip, y - 6 - top)
        for column in range(out.shape[2]):
            for y in range(block):
                for x in range(0, block, LANES):
                    store(load(strip, y, column * block + x), tile, y, x + 1)
                tile[y, 0], tile[y, block + 1] = tile[y, block], tile[y, 1]
            for signal in range(5):
                down, right = NEIGHBOURS[max(signal - 1, 0)]
                sizes = negatives = lows = highs = splat(0)
                for y in range(block):
                    above = y - down if y >= down else block - 1
                    for x in range(0, block, LANES):
                        values = load(tile, y, x + 1)
                        if signal:
                            values *= load(tile, above, x + 1 - right)
                        if x + LANES > block:
                            values = within(values, block - x)
                        low, high = lesser(0, values), greater(0, values)
                        sizes, negatives = sizes + abs(values), negatives + where(values < 0, 1, 0)
                        lows, highs = lows + low * low, highs + high * high
                for place, sums in enumerate((sizes, negatives, lows, highs)):
                    out[plane, index, column, signal, place] = total(sums) / (block * block)
