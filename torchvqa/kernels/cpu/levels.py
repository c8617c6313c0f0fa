"""Going down and up a pyramid. Two metrics' kernels share this."""

import numpy as np
from torch import Tensor

from torchvqa.kernels.cpu.building import Kernel, inlined, routine
from torchvqa.kernels.cpu.rows import (
    Array,
    Planes,
    as_planes,
    empty,
    floats,
    mirrored,
    new_buffer,
    read_row,
    write_row,
)
from torchvqa.kernels.cpu.vectors import (
    LANES,
    evens,
    filtered,
    load,
    odds,
    ring_rows,
    steps,
    store,
    zip_high,
    zip_low,
)
from torchvqa.ops.transforms import pyramid

Filter = tuple[tuple[float, ...], bool]


def for_kernels(kernel: pyramid.Filter) -> Filter:
    return floats(kernel.taps), kernel.repeats_edge


def reduced(planes: Tensor, kernel: Filter) -> Array:
    out = empty(len(planes), *((side + 1) // 2 for side in planes.shape[1:]))
    _reduce.run(as_planes(planes), *kernel, out, units=len(out) * out.shape[1], pixels=out.size)
    return out


@inlined
def _sample(index: int, length: int, repeats_edge: bool) -> int:
    if not repeats_edge:
        return mirrored(index, length)
    return min(max(index, -1 - index), 2 * length - 1 - index)


@inlined
def _coarser_sample(index: int, length: int, repeats_edge: bool) -> int:
    return (min(max(index, 0), length - 1) if repeats_edge else mirrored(index, length)) // 2


@Kernel
def _reduce(
    planes: Planes, taps: tuple[float, ...], repeats_edge: bool, out: Array, start: int, stop: int
) -> None:
    height, width = planes[2:]
    ring, rows = new_buffer(5, width), new_buffer(2, width + 4)
    for unit in range(start, stop):
        plane, y = divmod(unit, out.shape[1])
        for row in range(2 * y if unit == start or y == 0 else 2 * y + 3, 2 * y + 5):
            read_row(planes, plane, _sample(row - 2, height, repeats_edge), ring, row % 5, 0)
        slots = ring_rows(2 * y, taps)
        for x in range(0, width, LANES):
            store(filtered(load(ring, slots, x), taps), rows, 0, x + 2)
        for x in (-2, -1, width, width + 1):
            rows[0, x + 2] = rows[0, _sample(x, width, repeats_edge) + 2]
        for x in range(0, out.shape[2], LANES):
            a, c, e = load(rows, 0, steps(2 * x, 2, (0, 0, 0)))
            b, d, f = load(rows, 0, steps(2 * x + LANES, 2, (0, 0, 0)))
            around = evens(a, b), odds(a, b), evens(c, d), odds(c, d), evens(e, f)
            store(filtered(around, taps), rows, 1, x)
        write_row(rows, 1, 0, out, plane, y)


@routine
def expand_row(
    small: Array, kernel: Filter, plane: int, y: int, height: int, width: int, rows: Array, row: int
) -> None:
    """Row ``y`` of a plane that is expanded to ``(height, width)``. The last row is overwritten."""
    (taps, repeats_edge), spare = kernel, len(rows) - 1
    outer, inner = taps[0] + taps[0], taps[2] + taps[2]
    side, centre = (np.float32(0.5), np.float32(0)) if y % 2 else (outer, inner)
    reach, columns = 2 - y % 2, small.shape[2]
    upper = _coarser_sample(y - reach, height, repeats_edge)
    lower = _coarser_sample(y + reach, height, repeats_edge)
    for x in range(0, columns - LANES + 1, LANES):
        a, b, c = load(small, plane, (upper, y // 2, lower), x)
        store((a + c) * side + b * centre, rows, spare, x + 1)
    for x in range(columns - columns % LANES, columns):
        both = small[plane, upper, x] + small[plane, lower, x]
        rows[spare, x + 1] = both * side + small[plane, y // 2, x] * centre
    for x in (-1, columns):
        rows[spare, x + 1] = rows[spare, _coarser_sample(2 * x, width, repeats_edge) + 1]
    for x in range(0, columns, LANES):
        a, b, c = load(rows, spare, steps(x, 1, (0, 0, 0)))
        on, between = (a + c) * outer + b * inner, (b + c) * 0.5
        store((zip_low(on, between), zip_high(on, between)), rows, row, (2 * x, 2 * x + LANES))
