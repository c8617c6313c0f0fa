"""The fast denoiser. A unit is a strip of eight rows.

Rings hold sixteen rows of the three frames' mean and of the middle frame's difference from it. Each
grid's blocks are shrunk in registers, into a ring of its own. Strip ``i`` needs two rows of blocks
from each grid, and the upper ones are left from the strip before.
"""

import torch
from torch import Tensor

from torchvqa.kernels.cpu.building import Kernel, inlined
from torchvqa.kernels.cpu.rows import (
    Array,
    Planes,
    as_planes,
    empty,
    new_buffer,
    read_row,
    repeat_edges,
    write_row,
)
from torchvqa.kernels.cpu.vectors import (
    EIGHT,
    LANES,
    Lanes,
    dct,
    each,
    inverse_dct,
    load,
    steps,
    store,
)
from torchvqa.ops.denoising.dct_shrinkage import GRIDS, knees


def shrink_noise(before: Tensor, middle: Tensor, after: Tensor, *, sigma: float) -> Tensor:
    out = empty(*middle.shape)
    arguments = *map(as_planes, (before, middle, after)), knees(sigma), out
    _shrink.run(*arguments, units=len(out) * -(-out.shape[1] // 8), pixels=out.size)
    return torch.from_numpy(out)


@inlined
def _kept(steady: Lanes, changing: Lanes, first: float, second: float) -> Lanes:
    a, b = steady * steady, changing * changing
    return (
        steady
        - steady * first / (a * a + first)
        + (changing - changing * second / (b * b + second))
    )


@inlined
def _wrapped(row: int) -> int:
    return row & 15


@Kernel
def _shrink(
    before: Planes,
    middle: Planes,
    after: Planes,
    knee: tuple[float, float],
    out: Array,
    start: int,
    stop: int,
) -> None:
    """Rows and columns count from eight before the frame's first."""
    height, width = middle[2:]
    rows, means, changes = (
        new_buffer(3, width + 24),
        new_buffer(16, width + 24),
        new_buffer(16, width + 24),
    )
    estimates = new_buffer(16, width + 24), new_buffer(16, width + 24)
    for unit in range(start, stop):
        plane, strip = divmod(unit, (height + 7) // 8)
        is_first = unit == start or strip == 0
        for top in range(8 * strip + (0 if is_first else 8), 8 * strip + 16, 8):
            for y in range(top + (GRIDS[0] if top == 8 * strip else GRIDS[1]), top + GRIDS[1] + 8):
                for index, planes in enumerate((before, middle, after)):
                    read_row(planes, plane, y - 8, rows, index, 8)
                    repeat_edges(rows, index, 8, width)
                for x in range(0, width + 24, LANES):
                    a, b, c = load(rows, (0, 1, 2), x)
                    mean = (a + b + c) * (1 / 3)
                    store(mean, means, y & 15, x)
                    store(b - mean, changes, y & 15, x)
            for index, grid in enumerate(GRIDS):
                slots, estimate = each(_wrapped, steps(top + grid, 1, EIGHT)), estimates[index]
                for x in range(grid, width + 8, LANES):
                    steady = dct(load(means, slots, x), EIGHT)
                    changing = dct(load(changes, slots, x), EIGHT)
                    kept = each(_kept, steady, changing, knee[0], knee[1])
                    store(inverse_dct(kept, EIGHT), estimate, slots, x)
        first, second = estimates
        for y in range(8 * strip, min(8 * strip + 8, height)):
            for x in range(0, width, LANES):
                both = load(first, (y + 8) & 15, x + 8) + load(second, (y + 8) & 15, x + 8)
                store(both * 0.5, rows, 0, x)
            write_row(rows, 0, 0, out, plane, y)
