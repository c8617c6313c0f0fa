"""VMAF's motion. A unit is a row, and a ring holds five rows of the frames' difference."""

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
    mirrored,
    new_buffer,
    read_row,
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
from torchvqa.ops.vmaf.fixed_point import WINDOWS

_BLUR = floats(WINDOWS[2])


def motion(before: Tensor, after: Tensor) -> Tensor:
    sums = empty(*after.shape[:2])
    _motion.run(
        as_planes(before), as_planes(after), sums, units=sums.size, pixels=after.numel() // 4
    )
    return torch.from_numpy(
        (sums.mean(1, dtype=np.float64) * 255 / after.shape[2]).astype(np.float32)
    )


@Kernel
def _motion(before: Planes, after: Planes, out: Array, start: int, stop: int) -> None:
    height, width = after[2:]
    ring, rows = new_buffer(5, width), new_buffer(2, width + 4)
    for unit in range(start, stop):
        plane, y = divmod(unit, height)
        for row in range(y if unit == start or y == 0 else y + 4, y + 5):
            read_row(before, plane, mirrored(row - 2, height), rows, 0, 0)
            read_row(after, plane, mirrored(row - 2, height), rows, 1, 0)
            for x in range(0, width, LANES):
                store(load(rows, 1, x) - load(rows, 0, x), ring, row % 5, x)
        slots, sums = ring_rows(y, _BLUR), splat(0)
        for x in range(0, width, LANES):
            store(filtered(load(ring, slots, x), _BLUR), rows, 0, x + 2)
        for x in (-2, -1, width, width + 1):
            rows[0, x + 2] = rows[0, mirrored(x, width) + 2]
        for x in range(0, width, LANES):
            sums += within(abs(filtered(load(rows, 0, steps(x, 1, _BLUR)), _BLUR)), width - x)
        out[plane, y] = total(sums)
