"""Two kernels that look at each pixel once: the squared error, and halving. A unit is a row."""

import numpy as np
import torch
from torch import Tensor

from torchvqa.kernels.cpu.building import Kernel
from torchvqa.kernels.cpu.rows import (
    Array,
    Planes,
    as_planes,
    empty,
    new_buffer,
    read_row,
    within,
    write_row,
)
from torchvqa.kernels.cpu.vectors.lanes import LANES, evens, odds, splat, total
from torchvqa.kernels.cpu.vectors.memory import load, store


def mean_squared_error(*planes: Tensor) -> Tensor:
    """Of two planes' difference, less that of two more if they are given."""
    count, height, width = planes[0].shape
    sums, four = empty(count, height), tuple(map(as_planes, (planes * 2)[:4]))
    _squared_error.run(four, len(planes), sums, units=sums.size, pixels=planes[0].numel() // 8)
    return torch.from_numpy((sums.mean(1, dtype=np.float64) / width).astype(np.float32))


noise_error = mean_squared_error


def halve_with_zeros(planes: Tensor) -> Tensor:
    count, height, width = planes.shape
    out = empty(count, (height + 1) // 2, (width + 1) // 2)
    _halve.run(as_planes(planes), out, units=count * out.shape[1], pixels=planes.numel() // 8)
    return torch.from_numpy(out)


@Kernel
def _squared_error(
    planes: tuple[Planes, ...], used: int, out: Array, start: int, stop: int
) -> None:
    height, width = planes[0][2:]
    rows = new_buffer(4, width)
    for unit in range(start, stop):
        plane, y = divmod(unit, height)
        for row in range(used):
            read_row(planes[row], plane, y, rows, row, 0)
        squares = splat(0)
        for x in range(0, width, LANES):
            a, b, c, d = load(rows, (0, 1, 2, 3), x)
            gap = within(a - b - (c - d), width - x)
            squares += gap * gap
        out[plane, y] = total(squares)


@Kernel
def _halve(planes: Planes, out: Array, start: int, stop: int) -> None:
    height, width = planes[2:]
    rows = new_buffer(4, width)  # Two of pixels, one of zeros, and the result.
    for unit in range(start, stop):
        plane, y = divmod(unit, out.shape[1])
        top = 2 * y - height % 2
        for row in range(2):
            read_row(planes, plane, top + row, rows, row, width % 2)
        upper = 2 if top < 0 else 0
        for x in range(0, out.shape[2], LANES):
            a = load(rows, upper, 2 * x) + load(rows, 1, 2 * x)
            b = load(rows, upper, 2 * x + LANES) + load(rows, 1, 2 * x + LANES)
            store((evens(a, b) + odds(a, b)) * 0.25, rows, 3, x)
        write_row(rows, 3, 0, out, plane, y)
