"""The three-step search. A unit is a row of blocks.

A ring holds the rows of the second frame that this row of blocks can reach, as whole numbers, and
with infinity beyond the frame. A block's errors at the eight points around a place are the eight
lanes of one vector.
"""

import numpy as np
import torch
from torch import Tensor

from torchvqa.kernels.cpu.building import Kernel, inlined, routine
from torchvqa.kernels.cpu.rows import Array, Planes, as_planes, empty, new_buffer, read_row
from torchvqa.kernels.cpu.vectors import (
    LANES,
    Lanes,
    each,
    first_set,
    least,
    load,
    load8,
    rounded,
    splat8,
    store,
    total,
    totals,
    within,
)
from torchvqa.ops.motion.block_search import STEPS


def three_step_search(
    first: Tensor, second: Tensor, *, block: int, step: int, raster_ties: bool = False
) -> Tensor:
    count, rows, columns = len(first), first.shape[1] // block, first.shape[2] // block
    out = empty(count, 2, rows, columns)
    ring_rows = 1 << (block + 4 * step - 1).bit_length()
    arguments = as_planes(first), as_planes(second), block, step, raster_ties, ring_rows, out
    _search.run(*arguments, units=count * rows, pixels=first.numel())
    return torch.from_numpy(out)


@routine
def _read_whole(planes: Planes, plane: int, y: int, out: Array, row: int, left: int) -> None:
    height, width = planes[2:]
    read_row(planes, plane, y, out, row, left)
    for x in range(0, width, LANES):
        store(rounded(load(out, row, left + x) * STEPS), out, row, left + x)
    for x in range(left + (width if 0 <= y < height else 0), out.shape[1]):
        out[row, x] = np.inf


@inlined
def _add_gap(error: Lanes, theirs: Lanes, own: Lanes) -> Lanes:
    return error + abs(theirs - own)


@inlined
def _errors_around(blocks: Array, left: int, ring: Array, y: int, x: int, size: int) -> Lanes:
    """In raster order, without the centre."""
    block, wrap, errors, zero = len(blocks), len(ring) - 1, splat8(0), splat8(0)
    for column in range(0, block, 8):
        sums, at = (zero, zero, zero, zero, zero, zero, zero, zero), x + column
        for row in range(block):
            above = load8(ring, (y + row - size) & wrap, (at - size, at, at + size))
            beside = load8(ring, (y + row) & wrap, (at - size, at + size))
            below = load8(ring, (y + row + size) & wrap, (at - size, at, at + size))
            sums = each(_add_gap, sums, above + beside + below, load8(blocks, row, left + column))
        errors += totals(each(within, sums, block - column))
    return errors


@Kernel
def _search(
    first: Planes,
    second: Planes,
    block: int,
    step: int,
    raster_ties: bool,
    rows: int,
    out: Array,
    start: int,
    stop: int,
) -> None:
    reach = 2 * step
    blocks, ring = new_buffer(block, first[3]), new_buffer(rows, first[3] + 2 * reach)
    for row in range(rows):
        for x in range(reach):
            ring[row, x] = np.inf
    for unit in range(start, stop):
        plane, index = divmod(unit, out.shape[2])
        top = index * block
        for row in range(block):
            _read_whole(first, plane, top + row, blocks, row, 0)
        for y in range(
            top - reach if unit == start or top == 0 else top + reach, top + block + reach
        ):
            _read_whole(second, plane, y, ring, y & (rows - 1), reach)
        for column in range(out.shape[3]):
            left, errors = column * block, splat8(0)
            for x in range(left, left + block, 8):
                for row in range(block):
                    gap = load8(ring, (top + row) & (rows - 1), reach + x) - load8(blocks, row, x)
                    errors += within(abs(gap), left + block - x)
            best, down, right, size = total(errors), 0, 0, 0
            # The first two rounds both start from the block's own place: near points, then far.
            for turn in range(2 + step):
                distance = size if turn > 1 else step if turn else 1
                y, x = (down, right) if turn > 1 else (0, 0)
                if distance == 0 or (best == 0 and not raster_ties):
                    break
                errors = _errors_around(blocks, left, ring, top + y, reach + left + x, distance)
                wins_tie = raster_ties and turn != 1 and first_set(errors == best) < 4
                if least(errors) < best or wins_tie:
                    best = least(errors)
                    point = first_set(errors == best)
                    point += point // 4
                    down, right = y + (point // 3 - 1) * distance, x + (point % 3 - 1) * distance
                    size = distance // 2 if turn else 1
                elif turn > 1:
                    size //= 2
            out[plane, 0, index, column], out[plane, 1, index, column] = down, right
