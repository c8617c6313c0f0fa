"""XPSNR's sums. A unit is a row of blocks, whose columns are summed first."""

import numpy as np
import torch
from torch import Tensor

from torchvqa.kernels.cpu.building import Kernel, inlined, routine
from torchvqa.kernels.cpu.rows import Array, Planes, as_planes, empty, new_buffer, read_row
from torchvqa.kernels.cpu.vectors import LANES, Lanes, load, ring_rows, splat, store

_SIX = tuple(range(6))


def block_errors(x: Tensor, y: Tensor, *, rows: int, columns: int) -> Tensor:
    out = empty(len(x), -(-x.shape[1] // rows), -(-x.shape[2] // columns))
    arguments = as_planes(x), as_planes(y), rows, columns, out
    _errors.run(*arguments, units=len(x) * out.shape[1], pixels=x.numel() // 8)
    return torch.from_numpy(out)


def block_activity(
    now: Tensor, before: Tensor, earlier: Tensor, *, block: int, step: int, order: int
) -> Tensor:
    out = empty(2 * len(now), *(-(-side // block) for side in now.shape[1:]))
    arguments = *map(as_planes, (now, before, earlier)), block, step, order, out
    _activity.run(*arguments, units=len(now) * out.shape[1], pixels=now.numel() // 2)
    return torch.from_numpy(out).unflatten(0, (-1, 2))


@inlined
def _add(values: Lanes, sums: Array, row: int, x: int) -> None:
    store(load(sums, row, x) + values, sums, row, x)


@routine
def _move_sums(
    sums: Array, row: int, columns: tuple[int, int, int], block: int, out: Array
) -> None:
    """Add up a range of the columns by block, and start again."""
    first, stop, step = columns
    for index in range(len(out)):
        found = 0.0
        for x in range(max(index * block, first), min((index + 1) * block, stop), step):
            found += sums[row, x]
        out[index] = found
    for x in range(0, sums.shape[1], LANES):
        store(splat(0), sums, row, x)


@Kernel
def _errors(
    a: Planes, b: Planes, rows: int, columns: int, out: Array, start: int, stop: int
) -> None:
    height, width = a[2:]
    lines = new_buffer(3, width)
    for unit in range(start, stop):
        plane, strip = divmod(unit, out.shape[1])
        for y in range(strip * rows, min((strip + 1) * rows, height)):
            read_row(a, plane, y, lines, 0, 0)
            read_row(b, plane, y, lines, 1, 0)
            for x in range(0, width, LANES):
                gap = load(lines, 0, x) - load(lines, 1, x)
                _add(gap * gap, lines, 2, x)
        _move_sums(lines, 2, (0, width, 1), columns, out[plane, strip])


@routine
def _add_detail(ring: Array, y: int, step: int, width: int, down: Array, sums: Array) -> None:
    """`HIGH_PASSES`, down and then across. The ring holds row ``r`` at ``(r + 2) % 6``."""
    slots = ring_rows(y, _SIX)
    if step == 1:
        for x in range(0, width, LANES):
            above, centre, below = load(ring, slots[1:4], x)
            ends = above + below
            store((ends + centre * 2, centre * 12 - ends * 2), down, (0, 1), x + 2)
        for x in range(0, width, LANES):
            left, right = load(down, 0, (x + 1, x + 3))
            _add(abs(load(down, 1, x + 2) - left - right), sums, 0, x)
        return
    for x in range(0, width + 1, LANES):
        a, b, c, d, e, f = load(ring, slots, x)
        far, near, centre = a + f, b + e, c + d
        columns = near + centre, far + near * 2 + centre * 3, centre * 12 - near * 3 - far
        store(columns, down, (0, 1, 2), x + 2)
    for x in range(0, width, LANES):
        a, f = load(down, 0, (x, x + 5))
        b, e = load(down, 1, (x + 1, x + 4))
        c, d = load(down, 2, (x + 2, x + 3))
        _add(abs(c + d - (a + f) - (b + e)), sums, 0, x)


@Kernel
def _activity(
    now: Planes,
    before: Planes,
    earlier: Planes,
    block: int,
    step: int,
    order: int,
    out: Array,
    start: int,
    stop: int,
) -> None:
    height, width = now[2:]
    ring, down, sums = new_buffer(6, width), new_buffer(3, width + 8), new_buffer(2, width)
    past = new_buffer(4, width)  # A row of each earlier frame, and the changes in a step's rows.
    weight = np.float32(order)
    for unit in range(start, stop):
        plane, strip = divmod(unit, out.shape[1])
        top = strip * block
        for y in range(top, min(top + block, height), step):
            for row in range(y - step if y == top else y + step, y + 2 * step):
                read_row(now, plane, row, ring, (row + 2) % 6, 0)
            if step <= y < height - step:
                _add_detail(ring, y, step, width, down, sums)
            for row in range(step):
                read_row(before, plane, y + row, past, 0, 0)
                if order == 2:
                    read_row(earlier, plane, y + row, past, 1, 0)
                slot = (y + row + 2) % 6
                for x in range(0, width + 1, LANES):
                    last, older = load(past, (0, 1), x)
                    store(load(ring, slot, x) - last * weight + older, past, 2 + row, x)
            for x in range(0, width, LANES):
                change = load(past, 2, x)
                if step == 2:
                    change += load(past, 2, x + 1) + load(past, 3, x) + load(past, 3, x + 1)
                _add(abs(change), sums, 1, x)
        _move_sums(sums, 0, (step, width - step, step), block, out[2 * plane, strip])
        _move_sums(sums, 1, (0, width, step), block, out[2 * plane + 1, strip])
