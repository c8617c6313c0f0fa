"""Reading rows of pixels into a kernel's buffers, and the sums over a row that kernels share.

A buffer is a 2-D float32 array whose rows have room past their ends, so loops need no remainder.
"""

import math
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor

from torchvqa.kernels.cpu.building import Strided, inlined, routine
from torchvqa.kernels.cpu.vectors import (
    LANES,
    Lanes,
    counting,
    greater,
    in_steps,
    lesser,
    load,
    load_byte,
    load_bytes,
    load_one,
    load_word,
    load_words,
    rounded,
    splat,
    store,
    total,
    within,
)

Array: TypeAlias = np.ndarray[Any, Any]
Planes: TypeAlias = tuple[Array, int, int, int]  # Bytes, bytes a pixel, height and width.

COPIES = 4  # Neighbours count into different copies of a histogram, so none waits for another.


def as_planes(planes: Tensor) -> Strided:
    """``(N, H, W)`` of uint8, uint16 or float32 as `Planes`. Dense rows are not copied."""
    if planes.stride(2) != 1:
        planes = torch.empty_like(planes, memory_format=torch.contiguous_format).copy_(planes)
    pixels = planes.detach().numpy()
    return Strided((pixels.view(np.uint8), pixels.itemsize, *pixels.shape[1:]))


def empty(*shape: int, dtype: type = np.float32) -> Array:
    """For a kernel's results. Torch's allocator reuses large blocks more readily than NumPy's."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    return torch.empty(size, dtype=torch.uint8, device="cpu").numpy().view(dtype).reshape(shape)


def floats(values: Any) -> tuple[Any, ...]:
    """As a tuple, whose length a kernel is compiled for."""
    return tuple(map(np.float32, values))


@routine
def new_buffer(rows: int, width: int) -> Array:
    """Zeros. A row is an odd number of cache lines, so that rows do not evict each other."""
    return np.zeros((rows, _padded(width)), np.float32)


@routine
def new_buffers(count: int, rows: int, width: int) -> Array:
    return np.zeros((count, rows, _padded(width)), np.float32)


@inlined
def _padded(width: int) -> int:
    return ((width + 15 + 2 * LANES) // 16 | 1) * 16


@inlined
def _scaled(values: Lanes, size: int, in_levels: bool) -> Lanes:
    if size == 4:
        return in_steps(values * 255, 256) if in_levels else values
    if in_levels:
        return values if size == 1 else values * (1 / 256)
    # With fused multiply-adds this is the quotient to the last bit, in a fifth of the time.
    peak, inverse = (255, 1 / 255) if size == 1 else (65280, 1 / 65280)
    rough = values * inverse
    return rough + (values - rough * peak) * inverse


@inlined
def _read(
    planes: Planes, plane: int, y: int, out: Array, row: int, left: int, levels: bool
) -> None:
    data, size, height, width = planes
    y = min(max(y, 0), height - 1)
    whole = width - width % LANES
    if size == 1:
        for x in range(0, whole, LANES):
            store(_scaled(load_bytes(data, plane, y, x), 1, levels), out, row, left + x)
    elif size == 2:
        for x in range(0, whole, LANES):
            store(_scaled(load_words(data, plane, y, 2 * x), 2, levels), out, row, left + x)
    else:
        for x in range(0, whole, LANES):
            store(_scaled(load(data, plane, y, 4 * x), 4, levels), out, row, left + x)
    # Each store fills a whole vector, so the last pixel also repeats past the end.
    for x in range(min(whole, width - 1), width):
        if size == 1:
            pixel = load_byte(data, plane, y, x)
        elif size == 2:
            pixel = load_word(data, plane, y, 2 * x)
        else:
            pixel = load_one(data, plane, y, 4 * x)
        store(_scaled(pixel, size, levels), out, row, left + x)


@routine
def read_row(planes: Planes, plane: int, y: int, out: Array, row: int, left: int) -> None:
    """Write a row as floats from 0 to 1 at ``out[row, left:]``. Past an edge, the edge repeats."""
    _read(planes, plane, y, out, row, left, False)


@routine
def read_levels(planes: Planes, plane: int, y: int, out: Array, row: int, left: int) -> None:
    """The same in 8-bit levels, rounded to the 16 bits that libvmaf keeps."""
    _read(planes, plane, y, out, row, left, True)


@routine
def repeat_edges(out: Array, row: int, left: int, width: int) -> None:
    """Fill a buffer's row on both sides of its pixels."""
    for x in range(left):
        out[row, x] = out[row, left]
    for x in range(left + width, out.shape[1]):
        out[row, x] = out[row, left + width - 1]


@routine
def write_row(buffer: Array, row: int, left: int, out: Array, plane: int, y: int) -> None:
    """Copy from a buffer to a whole row of an ``(N, H, W)`` result."""
    width = out.shape[2]
    for x in range(0, width - LANES + 1, LANES):
        store(load(buffer, row, left + x), out, plane, y, x)
    for x in range(width - width % LANES, width):
        out[plane, y, x] = buffer[row, left + x]


@inlined
def mirrored(index: int, length: int) -> int:
    """Reflect about the first and the last sample, once."""
    return max(length - 1 - abs(length - 1 - abs(index)), 0)


@inlined
def bin_of(values: Lanes, scale: float, zero: int) -> Lanes:
    """For `count_row`: the nearest of ``2 * zero + 1`` bins. A NaN is counted in the first."""
    nearest = lesser(greater(rounded(values * scale), -zero), zero) + zero
    return nearest * COPIES + (counting() - COPIES * rounded(counting() * (1 / COPIES) - 0.375))


@routine
def count_row(bins: Array, row: int, width: int, counts: Array) -> None:
    """Add ``bins[row]`` to ``counts[row]``, both of which are uint32."""
    for x in range(np.uint64(width)):
        counts[row, bins[row, x]] += 1


@routine
def move_counts(counts: Array, out: Array, unit: int) -> None:
    """Add up each histogram's copies into ``out[unit]``, and start again."""
    for row in range(out.shape[1]):
        for index in range(out.shape[2]):
            found = 0
            for copy in range(index * COPIES, (index + 1) * COPIES):
                found += counts[row, copy]
                counts[row, copy] = 0
            out[unit, row, index] = found


@routine
def row_moments(buffer: Array, row: int, width: int, out: Array, at: int) -> None:
    """``out[at]``: a centre near the row's mean, and the sums of four powers about it."""
    sums = splat(0)
    for x in range(0, width, LANES):
        sums += within(load(buffer, row, x), width - x)
    centre = np.float32(total(sums) / width)
    first = second = third = fourth = splat(0)
    for x in range(0, width, LANES):
        gap = within(load(buffer, row, x) - centre, width - x)
        square = gap * gap
        first, second = first + gap, second + square
        third, fourth = third + square * gap, fourth + square * square
    out[at, 0], out[at, 1], out[at, 2] = centre, total(first), total(second)
    out[at, 3], out[at, 4] = total(third), total(fourth)


def central_moments(rows: Array, width: int) -> Array:
    """From ``(..., H, 5)`` of `row_moments` to the mean, and the second and fourth about it."""
    centre, *sums = np.moveaxis(rows.astype(np.float64), -1, 0)
    first, second, third, fourth = (each / width for each in sums)
    with np.errstate(invalid="ignore", over="ignore"):
        mean = (centre + first).mean(-1)
        d = centre - mean[..., None]
        variance = (second + d * (2 * first + d)).mean(-1)
        peak = (fourth + d * (4 * third + d * (6 * second + d * (4 * first + d)))).mean(-1)
        return np.stack([mean, variance, peak], -1).astype(np.float32)
