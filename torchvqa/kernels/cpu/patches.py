"""Copying patches out of frames. A unit is a patch, and only its own pixels are read."""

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


def patches_at(planes: Tensor, corners: Tensor, *, size: int) -> Tensor:
    out = empty(corners.shape[:2].numel(), size, size)
    arguments = as_planes(planes), corners.contiguous().numpy(), out
    _copy.run(*arguments, units=len(out), pixels=out.size // 4)
    return torch.from_numpy(out).unflatten(0, corners.shape[:2])


@Kernel
def _copy(planes: Planes, corners: Array, out: Array, start: int, stop: int) -> None:
    (data, depth, height, width), size = planes, out.shape[1]
    line = new_buffer(1, size)
    for unit in range(start, stop):
        plane, index = divmod(unit, corners.shape[1])
        top, left = corners[plane, index, 0], corners[plane, index, 1]
        first = min(max(left, 0), width - 1)
        count = min(size, width - first)
        part = data[:, :, first * depth :], depth, height, count
        for y in range(size):
            read_row(part, plane, top + y, line, 0, 0)
            if first == left and count == size:
                write_row(line, 0, 0, out, unit, y)
                continue
            for x in range(size):
                out[unit, y, x] = line[0, min(max(left + x - first, 0), count - 1)]
