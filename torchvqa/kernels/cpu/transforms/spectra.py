"""The passes before and after an FFT: the window, and sums of the power. A unit is a row."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torchvqa.kernels.cpu.building import Kernel, routine
from torchvqa.kernels.cpu.rows import (
    Array,
    Planes,
    as_planes,
    empty,
    new_buffer,
    read_row,
    write_row,
)
from torchvqa.kernels.cpu.vectors import LANES, evens, load, odds, splat, store, total
from torchvqa.ops.transforms.power_spectrum import hann

_STRIP = 32


def windowed(planes: Tensor) -> Tensor:
    out, cpu = empty(*planes.shape), torch.device("cpu")
    down, across = (np.pad(hann(side, cpu).numpy(), (0, LANES)) for side in planes.shape[1:])
    means = planes.detach().mean((1, 2)).numpy()
    _window.run(
        as_planes(planes), means, down, across, out, units=out[..., 0].size, pixels=out.size // 8
    )
    return torch.from_numpy(out)


def ring_sums(parts: Tensor, tables: Sequence[Tensor], *, rings: int) -> Tensor:
    ring, share = (table.contiguous().numpy() for table in tables)
    sums = np.zeros((len(parts) * -(-parts.shape[1] // _STRIP), rings), np.float32)
    _rings.run(as_planes(parts), ring, share, sums, units=len(sums), pixels=parts.numel() // 4)
    return torch.from_numpy(sums.reshape(len(parts), -1, rings).sum(1))


def filter_sums(parts: Tensor, tables: Sequence[Tensor]) -> Tensor:
    gains, filters, spans = (table.contiguous() for table in tables)
    sums = empty(*parts.shape[:2], filters.shape[1])
    arguments = as_planes(parts), as_planes(gains[None]), filters.numpy(), spans.numpy(), sums
    _filters.run(*arguments, units=sums[..., 0].size, pixels=parts.numel() // 2)
    return torch.from_numpy(sums.sum(1, dtype=np.float64).astype(np.float32))


@Kernel
def _window(
    planes: Planes, means: Array, down: Array, across: Array, out: Array, start: int, stop: int
) -> None:
    height, width = planes[2:]
    rows = new_buffer(1, width)
    for unit in range(start, stop):
        plane, y = divmod(unit, height)
        read_row(planes, plane, y, rows, 0, 0)
        mean, gain = means[plane], down[y]
        for x in range(0, width, LANES):
            store((load(rows, 0, x) - mean) * (load(across, x) * gain), rows, 0, x)
        write_row(rows, 0, 0, out, plane, y)


@routine
def _read_power(parts: Planes, plane: int, y: int, rows: Array) -> None:
    """Into the buffer's first row."""
    read_row(parts, plane, y, rows, 0, 0)
    for x in range(0, parts[3] // 2, LANES):
        a, b = load(rows, 0, (2 * x, 2 * x + LANES))
        store(evens(a * a, b * b) + odds(a * a, b * b), rows, 0, x)


@Kernel
def _rings(parts: Planes, ring: Array, share: Array, out: Array, start: int, stop: int) -> None:
    """Here a unit is a strip of rows."""
    height, rows = parts[2], new_buffer(1, parts[3])
    for unit in range(start, stop):
        plane, strip = divmod(unit, (height + _STRIP - 1) // _STRIP)
        for y in range(strip * _STRIP, min((strip + 1) * _STRIP, height)):
            _read_power(parts, plane, y, rows)
            for x in range(np.uint64(ring.shape[1])):
                out[unit, np.uint64(ring[y, x])] += rows[0, x] * share[y, x]


@Kernel
def _filters(
    parts: Planes, gains: Planes, filters: Array, spans: Array, out: Array, start: int, stop: int
) -> None:
    """Most of a filter is zeros, and only its span in each row is read."""
    rows = new_buffer(2, parts[3])
    for unit in range(start, stop):
        plane, y = divmod(unit, parts[2])
        _read_power(parts, plane, y, rows)
        read_row(gains, 0, y, rows, 1, 0)
        for x in range(0, gains[3], LANES):
            store(load(rows, 0, x) * load(rows, 1, x), rows, 0, x)
        for index in range(filters.shape[1]):
            first, last = spans[y, index, 0], spans[y, index, 1]
            whole, sums = last - (last - first) % LANES, splat(0)
            for x in range(first, whole, LANES):
                sums += load(rows, 0, x) * load(filters, y, index, x)
            found = total(sums)
            for x in range(whole, last):
                found += rows[0, x] * filters[y, index, x]
            out[plane, y, index] = found
