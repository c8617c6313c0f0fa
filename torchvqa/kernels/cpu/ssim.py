"""SSIM as a mean or as a map, and its gradient. A unit of work is one row of the result."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torchvqa.kernels.cpu.building import Kernel
from torchvqa.kernels.cpu.rows import (
    Array,
    Planes,
    as_planes,
    empty,
    floats,
    new_buffer,
    read_row,
    write_row,
)
from torchvqa.kernels.cpu.vectors import (
    LANES,
    filtered,
    load,
    ring_rows,
    splat,
    steps,
    store,
    total,
    within,
)
from torchvqa.kernels.cpu.windows import Taps, feed, filter_down, luminance_of, structure_at


def mean_ssim(
    x: Tensor, y: Tensor, *, taps: Sequence[float], k1: float, k2: float, luminance: bool
) -> Tensor:
    rows, columns = (side - len(taps) + 1 for side in x.shape[1:])
    sums = _forward(x, y, taps, (k1**2, k2**2, luminance), empty(0, rows, columns))
    return torch.from_numpy((sums.sum(1, dtype=np.float64) / (rows * columns)).astype(np.float32))


def ssim_map(
    x: Tensor, y: Tensor, *, taps: Sequence[float], k1: float, k2: float, luminance: bool
) -> Tensor:
    maps = empty(len(x), *(side - len(taps) + 1 for side in x.shape[1:]))
    _forward(x, y, taps, (k1**2, k2**2, luminance), maps)
    return torch.from_numpy(maps)


def ssim_gradient(
    x: Tensor,
    y: Tensor,
    weights: Tensor,
    *,
    taps: Sequence[float],
    k1: float,
    k2: float,
    luminance: bool,
) -> Tensor:
    out = empty(*x.shape)
    row = weights.expand(-1, -1, x.shape[2] - len(taps) + 1)
    arguments = *map(as_planes, (x, y, row)), floats(taps), (k1**2, k2**2, luminance), out
    _backward.run(*arguments, units=len(x) * x.shape[1], pixels=2 * x.numel())
    return torch.from_numpy(out)


Terms = tuple[float, float, bool]  # C1, C2, and whether luminance counts.


def _forward(x: Tensor, y: Tensor, taps: Sequence[float], terms: Terms, maps: Array) -> Array:
    sums = empty(len(x), maps.shape[1])
    arguments = as_planes(x), as_planes(y), floats(taps), terms, sums, maps
    _similarity.run(*arguments, units=sums.size, pixels=x.numel())
    return sums


@Kernel
def _similarity(
    a: Planes, b: Planes, taps: Taps, terms: Terms, out: Array, maps: Array, start: int, stop: int
) -> None:
    (c1, c2, has_luminance), size, width, columns = terms, len(taps), a[3], maps.shape[2]
    rows, ring, sums = new_buffer(2, width), new_buffer(size, 2 * width), new_buffer(4, width)
    for unit in range(start, stop):
        plane, y = divmod(unit, out.shape[1])
        for row in range(y if unit == start or y == 0 else y + size - 1, y + size):
            read_row(a, plane, row, rows, 0, 0)
            read_row(b, plane, row, rows, 1, 0)
            feed(rows, 0, 1, width, ring, row % size)
        filter_down(ring, y, taps, width, sums)
        # The shortfall from 1 is small, so its sum keeps more digits.
        shortfall = splat(0)
        for x in range(0, columns, LANES):
            similarity, _, s, d = structure_at(sums, x, taps, c2)
            if has_luminance:
                similarity *= luminance_of(s, d, c1)[0]
            store(similarity, rows, 0, x)
            shortfall += within(1 - similarity, columns - x)
        out[plane, y] = columns - total(shortfall)
        if len(maps):
            write_row(rows, 0, 0, maps, plane, y)


@Kernel
def _backward(
    a: Planes,
    b: Planes,
    weights: Planes,
    taps: Taps,
    terms: Terms,
    out: Array,
    start: int,
    stop: int,
) -> None:
    """Computes the moments again, and filters the slopes by them back. The taps are symmetric."""
    (c1, c2, has_luminance), size, height, width = terms, len(taps), a[2], a[3]
    reach, columns = size - 1, width - size + 1
    rows, ring, sums = new_buffer(2, width), new_buffer(size, 2 * width), new_buffer(4, width)
    slopes, spread_back = new_buffer(3, width + size), new_buffer(size, 3 * width + LANES)
    for unit in range(start, stop):
        plane, y = divmod(unit, height)
        first = y - reach if unit == start or y == 0 else y
        for top in range(first, y + 1):
            for row in range(top if first < y and top == first else top + reach, top + size):
                if 0 <= row < height:
                    read_row(a, plane, row, rows, 0, 0)
                    read_row(b, plane, row, rows, 1, 0)
                    feed(rows, 0, 1, width, ring, row % size)
            slot = top % size
            if not 0 <= top < height - reach:
                for x in range(0, spread_back.shape[1], LANES):
                    store(splat(0), spread_back, slot, x)
                continue
            filter_down(ring, top, taps, width, sums)
            read_row(weights, plane, top, rows, 0, 0)
            for x in range(0, columns, LANES):
                structure, spread, s, d = structure_at(sums, x, taps, c2)
                weight = 2 * load(rows, 0, x)
                by_spread, by_level, luminance = weight / spread, splat(0), splat(1)
                if has_luminance:
                    luminance, level = luminance_of(s, d, c1)
                    by_spread, by_level = by_spread * luminance, weight * structure / level
                by_s, by_d = by_spread * (1 - structure), -by_spread * (1 + structure)
                means = s * (by_level * (1 - luminance) - by_s)
                means -= d * (by_level * (1 + luminance) + by_d)
                store(within(means, columns - x), slopes, 0, reach + x)
                store(within(by_s, columns - x), slopes, 1, reach + x)
                store(within(by_d, columns - x), slopes, 2, reach + x)
            for x in range(0, width, LANES):
                for k in range(3):
                    spread_across = filtered(load(slopes, k, steps(x, 1, taps)), taps)
                    store(spread_across, spread_back, slot, 3 * x + k * LANES)
        slots = ring_rows(y + 1, taps)
        for x in range(0, width, LANES):
            means = filtered(load(spread_back, slots, 3 * x), taps)
            by_s = filtered(load(spread_back, slots, 3 * x + LANES), taps)
            by_d = filtered(load(spread_back, slots, 3 * x + 2 * LANES), taps)
            s, d = load(ring, y % size, 2 * x), load(ring, y % size, 2 * x + LANES)
            store(means + s * by_s + d * by_d, rows, 0, x)
        write_row(rows, 0, 0, out, plane, y)
