"""The first step toward a thumbnail of chroma. A unit is a row of the result."""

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
from torchvqa.kernels.cpu.vectors import LANES, load, store


def weighted_rows(planes: Tensor, weights: Tensor) -> Tensor:
    out = empty(len(planes), len(weights), planes.shape[2])
    arguments = as_planes(planes), np.ascontiguousarray(weights.detach().numpy()), out
    _sums.run(*arguments, units=len(planes) * len(weights), pixels=out.size)
    return torch.from_numpy(out)


@Kernel
def _sums(planes: Planes, weights: Array, out: Array, start: int, stop: int) -> None:
    """A row with no weight is not read."""
    height, width = planes[2:]
    rows = new_buffer(2, width)
    for unit in range(start, stop):
        plane, y = divmod(unit, len(weights))
        rows[1] = 0
        for source in range(height):
            weight = weights[y, source]
            if weight != 0:
                read_row(planes, plane, source, rows, 0, 0)
                for x in range(0, width, LANES):
                    store(load(rows, 1, x) + weight * load(rows, 0, x), rows, 1, x)
        write_row(rows, 1, 0, out, plane, y)
