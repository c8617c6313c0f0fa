"""The first layer of ``blind``. A unit is a row of the result, whose channels come last.

Eight accumulators hold two vectors of channels of four neighbouring positions.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchvqa.kernels.cpu.building import Kernel, inlined
from torchvqa.kernels.cpu.logarithm import LN_2, log2
from torchvqa.kernels.cpu.rows import Array, Planes, as_planes, empty, new_buffer, read_row
from torchvqa.kernels.cpu.vectors import LANES, Lanes, each, load, load_one, splat, steps, store

_SIDE, _STRIDE = 8, 4
_FOUR = (0, 1, 2, 3)


def log_bands(planes: Tensor, layer: Sequence[Tensor]) -> Tensor:
    weight, bias = (each.detach() for each in layer)
    rows, columns = ((side - _SIDE) // _STRIDE + 1 for side in planes.shape[1:])
    out = empty(len(planes), rows, columns, len(bias))
    taps = weight.flatten(1).T.contiguous().numpy()
    arguments = as_planes(planes), taps, bias.contiguous().numpy(), out
    _bands.run(*arguments, units=len(out) * rows, pixels=planes.numel())
    return torch.from_numpy(out)


@inlined
def _add_product(sums: Lanes, pixel: Lanes, taps: Lanes) -> Lanes:
    return sums + pixel * taps


@Kernel
def _bands(planes: Planes, taps: Array, bias: Array, out: Array, start: int, stop: int) -> None:
    width, columns, channels = planes[3], out.shape[2], out.shape[3]
    rows, found = new_buffer(_SIDE, width + 16), new_buffer(4, channels)
    for unit in range(start, stop):
        plane, y = divmod(unit, out.shape[1])
        for row in range(_SIDE):
            read_row(planes, plane, _STRIDE * y + row, rows, row, 0)
            for x in range(0, width, LANES):
                store(load(rows, row, x) - 0.5, rows, row, x)
        for column in range(0, columns, 4):
            for channel in range(0, channels, 2 * LANES):
                zero = splat(0)
                low = high = zero, zero, zero, zero
                for row in range(_SIDE):
                    for x in range(_SIDE):
                        pixels = load_one(rows, row, steps(_STRIDE * column + x, _STRIDE, _FOUR))
                        a, b = load(taps, _SIDE * row + x, (channel, channel + LANES))
                        low, high = (
                            each(_add_product, low, pixels, a),
                            each(_add_product, high, pixels, b),
                        )
                store(low, found, _FOUR, channel)
                store(high, found, _FOUR, channel + LANES)
            for index in range(min(4, columns - column)):
                for channel in range(0, channels, LANES):
                    size = abs(load(found, index, channel) + load(bias, channel))
                    store(log2(size + 1) * LN_2, out, plane, y, column + index, channel)
