"""Kernels of one pass over the pixels: the squared error, shrinking and P.910. A unit is a row."""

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
    write_row,
)
from torchvqa.kernels.cpu.vectors import LANES, evens, load, odds, splat, sqrt, store, total, within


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


def square_means(planes: Tensor, *, step: int) -> Tensor:
    count, height, width = planes.shape
    out = empty(count, height // step, width // step)
    _average.run(
        as_planes(planes), step, out, units=count * out.shape[1], pixels=planes.numel() // 8
    )
    return torch.from_numpy(out)


def frame_information(before: Tensor, after: Tensor) -> Tensor:
    count, height, width = after.shape
    sums = empty(count, height, 5)
    _information.run(
        as_planes(before), as_planes(after), sums, units=count * height, pixels=after.numel() // 2
    )
    with np.errstate(invalid="ignore"):
        inner = sums[:, 1:-1].astype(np.float64)
        length, square = inner[..., :2].sum(1).T / ((height - 2) * (width - 2))
        gap, gap_square = sums[..., 2:4].sum(1, dtype=np.float64).T / (height * width)
        imbalance = (inner[:, 1::2, 4].sum(1) - inner[:, ::2, 4].sum(1)) / ((height - 2) * width)
        variances = np.maximum([square - length**2, gap_square - gap**2], 0)
    return torch.from_numpy(np.stack([*variances, imbalance], 1).astype(np.float32))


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


@Kernel
def _average(planes: Planes, step: int, out: Array, start: int, stop: int) -> None:
    width = planes[3]
    rows = new_buffer(2, width)  # The sums down, and the next row.
    for unit in range(start, stop):
        plane, y = divmod(unit, out.shape[1])
        read_row(planes, plane, y * step, rows, 0, 0)
        for row in range(1, step):
            read_row(planes, plane, y * step + row, rows, 1, 0)
            for x in range(0, width, LANES):
                store(load(rows, 0, x) + load(rows, 1, x), rows, 0, x)
        for x in range(out.shape[2]):
            out[plane, y, x] = total(within(load(rows, 0, x * step), step))
            for more in range(LANES, step, LANES):
                out[plane, y, x] += total(within(load(rows, 0, x * step + more), step - more))
            out[plane, y, x] /= step * step


@Kernel
def _information(before: Planes, after: Planes, out: Array, start: int, stop: int) -> None:
    height, width = after[2:]
    old, new = new_buffer(3, width + 2), new_buffer(3, width + 2)
    for unit in range(start, stop):
        plane, y = divmod(unit, height)
        for row in range(y if unit == start or y == 0 else y + 2, y + 3):
            read_row(before, plane, row - 1, old, row % 3, 0)
            read_row(after, plane, row - 1, new, row % 3, 0)
        slots = y % 3, (y + 1) % 3, (y + 2) % 3
        lengths = squares = gaps = gap_squares = fields = splat(0)
        for x in range(0, width, LANES):
            a, b, c = load(new, slots, x)
            d, _, f = load(new, slots, x + 1)
            g, h, i = load(new, slots, x + 2)
            p, q, r = load(old, slots, x)
            rising, falling = g - c, i - a
            across, down = falling + rising + (h - b) * 2, falling - rising + (f - d) * 2
            square, gap = across * across + down * down, b - q
            onward, back = b - (p + r) * 0.5, q - (a + c) * 0.5
            imbalance = (onward - back) * (onward + back)
            if x + LANES + 2 > width:
                square = within(square, width - 2 - x)
                gap, imbalance = within(gap, width - x), within(imbalance, width - x)
            lengths, squares = lengths + sqrt(square), squares + square
            gaps, gap_squares, fields = gaps + gap, gap_squares + gap * gap, fields + imbalance
        out[plane, y, 0], out[plane, y, 1] = total(lengths), total(squares)
        out[plane, y, 2], out[plane, y, 3] = total(gaps), total(gap_squares)
        out[plane, y, 4] = total(fields)
