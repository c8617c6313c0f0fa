"""The spread of each 5×5 DCT coefficient over the blocks of a frame difference.

A unit is a row of blocks. Five lanes hold a block's horizontal frequencies. The kernel runs twice,
since deviations are measured from the mean: the first run only sums the blocks.
"""

import numpy as np
import torch
from torch import Tensor

from torchvqa.kernels.cpu.building import Kernel
from torchvqa.kernels.cpu.rows import Array, Planes, as_planes, empty, new_buffer, read_row
from torchvqa.kernels.cpu.vectors import dot, load8, load_one8, splat8, steps, store
from torchvqa.ops.transforms.dct import dct_waves

_FIVE = (0, 1, 2, 3, 4)
_WAVES = np.array(dct_waves(5)) * 255**0.5
_BY_PIXEL = np.pad(_WAVES.T, ((0, 0), (0, 8 - 5))).astype(np.float32, order="C")


def coefficient_spreads(first: Tensor, second: Tensor) -> Tensor:
    count, rows, columns = len(first), first.shape[1] // 5, first.shape[2] // 5
    sums = empty(count * rows, 10, 8)

    def means(centres: Array) -> Array:
        arguments = as_planes(first), as_planes(second), _BY_PIXEL, centres, sums
        _spreads.run(*arguments, units=len(sums), pixels=first.numel() // 4)
        by_row = sums.reshape(count, rows, 2, 5, 8)[..., :5]
        return by_row.mean(1, dtype=np.float64) / columns

    with np.errstate(invalid="ignore", over="ignore"):
        mean = _WAVES @ means(np.zeros((0, 5, 8), np.float32))[:, 0] @ _WAVES.T
        spreads = means(np.pad(mean, ((0, 0), (0, 0), (0, 8 - 5))).astype(np.float32))
        found = np.concatenate([mean[:, None], spreads], 1).astype(np.float32)
    return torch.from_numpy(found.reshape(count, 3, 25))


@Kernel
def _spreads(
    a: Planes, b: Planes, by_pixel: Array, centres: Array, out: Array, start: int, stop: int
) -> None:
    """With no ``centres``, the sum of the blocks; or else their absolute and squared deviations."""
    width, waves = a[3] // 5 * 5, load8(by_pixel, _FIVE, 0)
    rows, down = new_buffer(6, a[3]), new_buffer(1, width)
    for unit in range(start, stop):
        plane, y = divmod(unit, a[2] // 5)
        for row in range(5):
            read_row(a, plane, 5 * y + row, rows, row, 0)
            read_row(b, plane, 5 * y + row, rows, 5, 0)
            for x in range(0, width, 8):
                store(load8(rows, row, x) - load8(rows, 5, x), rows, row, x)
        for row in range(5):
            sums = squares = splat8(0)
            if len(centres):
                wave, centre = load_one8(by_pixel, _FIVE, row), load8(centres, plane, row, 0)
                for x in range(0, width, 8):
                    store(dot(load8(rows, _FIVE, x), wave), down, 0, x)
                for x in range(0, width, 5):
                    gap = dot(load_one8(down, 0, steps(x, 1, _FIVE)), waves) - centre
                    sums, squares = sums + abs(gap), squares + gap * gap
            else:
                for x in range(0, width, 5):
                    sums += load8(rows, row, x)
            store((sums, squares), out, unit, (row, row + 5), 0)
