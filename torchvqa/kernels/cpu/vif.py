"""VIF and motion. A unit is a row of a reference frame, with the same row of each of its videos.

Rings hold the rows of a window, with their reflected margins. The reference's mean and variance are
filtered once for all the videos. A mean that is rounded is summed about its middle sample, which
keeps it exact where the picture is smooth.
"""

from operator import sub

import numpy as np
import torch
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
    within,
    write_row,
)
from torchvqa.kernels.cpu.vectors.lanes import (
    LANES,
    Lanes,
    evens,
    greater,
    in_steps,
    lesser,
    splat,
    total,
    where,
)
from torchvqa.kernels.cpu.vectors.logarithm import log2
from torchvqa.kernels.cpu.vectors.memory import load, load_one, store
from torchvqa.kernels.cpu.vectors.tuples import each, filtered, ring_rows, steps
from torchvqa.kernels.cpu.windows import Taps
from torchvqa.ops.vmaf.fixed_point import WINDOWS
from torchvqa.ops.vmaf.vif import NOISE

# The small windows are filled up to nine taps, so that one build serves them all.
_WINDOWS = [floats(np.pad(taps, max(0, 9 - len(taps)) // 2)) for taps in WINDOWS]
# Up to the middle tap, which is halved since it is its own pair.
_HALVES = [
    np.array([*taps[: len(taps) // 2], taps[len(taps) // 2] / 2], np.float32) for taps in WINDOWS
]
_BLUR = floats(WINDOWS[2])


def vif_sums(videos: Tensor, reference: Tensor, *, limit: float) -> Tensor:
    found = []
    for scale, taps in enumerate(_WINDOWS):
        if scale:
            videos, reference = _decimated(videos, taps), _decimated(reference, taps)
        sums, units = empty(len(videos), videos.shape[1], 2), reference[..., 0].numel()
        arguments = as_planes(videos), as_planes(reference), taps, _HALVES[scale], limit, sums
        _information.run(*arguments, units=units, pixels=3 * videos.numel())
        found.append(sums.sum(1, dtype=np.float64))
    return torch.from_numpy(np.stack(found, 1).astype(np.float32))


def motion(before: Tensor, after: Tensor) -> Tensor:
    sums = empty(*after.shape[:2])
    _motion.run(
        as_planes(before), as_planes(after), sums, units=sums.size, pixels=after.numel() // 4
    )
    return torch.from_numpy(
        (sums.mean(1, dtype=np.float64) * 255 / after.shape[2]).astype(np.float32)
    )


def _decimated(planes: Tensor, taps: Taps) -> Tensor:
    out = empty(len(planes), planes.shape[1] // 2, planes.shape[2] // 2)
    _decimate.run(as_planes(planes), taps, out, units=len(out) * out.shape[1], pixels=out.size)
    return torch.from_numpy(out)


@routine
def _read_reflected(planes: Planes, plane: int, y: int, ring: Array, row: int, margin: int) -> None:
    """In 8-bit levels."""
    height, width = planes[2:]
    read_row(planes, plane, mirrored(y, height), ring, row, margin)
    for x in range(margin, margin + width, LANES):
        store(in_steps(load(ring, row, x) * 255, 256), ring, row, x)
    for x in range(1, margin + 1):
        ring[row, margin - x] = ring[row, margin + mirrored(-x, width)]
        ring[row, margin + width - 1 + x] = ring[row, margin + mirrored(width - 1 + x, width)]


@inlined
def _add_pair(
    sums: tuple[Lanes, ...],
    ring: Array,
    upper: int,
    lower: int,
    offset: int,
    x: int,
    tap: Lanes,
    middle: Lanes,
) -> tuple[Lanes, ...]:
    a, b = load(ring, (upper, lower), x)
    c, d = load(ring, (upper + offset, lower + offset), x)
    return (
        sums[0] + tap * (c + d - 2 * middle),
        sums[1] + tap * (c * c + d * d),
        sums[2] + tap * (a * c + b * d),
    )


@inlined
def _filter_down(
    ring: Array, pairs: Array, taps: Array, offset: int, wide: int, sums: Array
) -> None:
    """Of the rows ``offset`` on: rounded means, squares, and products with the first rows.

    Rows that have the same tap are taken in pairs. Unrolled, they would not fit the registers.
    """
    for x in range(0, wide, 2 * LANES):
        zero = splat(0)
        left = right = zero, zero, zero
        middles = load(ring, pairs[len(taps) - 1, 0] + offset, (x, x + LANES))
        for k in range(len(taps)):
            upper, lower, tap = pairs[k, 0], pairs[k, 1], load_one(taps, k)
            left = _add_pair(left, ring, upper, lower, offset, x, tap, middles[0])
            right = _add_pair(right, ring, upper, lower, offset, x + LANES, tap, middles[1])
        store((in_steps(left[0], 256) + middles[0], left[1], left[2]), sums, (0, 1, 2), x)
        store(
            (in_steps(right[0], 256) + middles[1], right[1], right[2]), sums, (0, 1, 2), x + LANES
        )


@Kernel
def _information(
    videos: Planes,
    reference: Planes,
    taps: Taps,
    halves: Array,
    limit: float,
    out: Array,
    start: int,
    stop: int,
) -> None:
    (height, width), size, frames = reference[2:], len(taps), len(reference[0])
    count, wide, inset = len(out) // frames, width + size - 1, size // 2 + 1 - len(halves)
    pairs = new_buffer(size, 2).view(np.int64)
    ring, sums, own = (
        new_buffer((count + 1) * size, wide),
        new_buffer(3, wide),
        new_buffer(2, width),
    )
    for unit in range(start, stop):
        plane, y = divmod(unit, height)
        first = y if unit == start or y == 0 else y + size - 1
        for k in range(len(halves)):
            pairs[k, 0], pairs[k, 1] = (y + inset + k) % size, (y + size - 1 - inset - k) % size
        for row in range(first, y + size):
            _read_reflected(reference, plane, row - size // 2, ring, row % size, size // 2)
        _filter_down(ring, pairs, halves, 0, wide, sums)
        present = splat(0)
        for x in range(0, width, LANES):
            mean = filtered(load(sums, 0, steps(x, 1, taps)), taps)
            variance = filtered(load(sums, 1, steps(x, 1, taps)), taps) - mean * mean
            store((mean, variance), own, (0, 1), x)
            present += within(log2(1 + greater(NOISE, variance) * (1 / NOISE)), width - x)

        for video in range(count):
            index, base = video * frames + plane, (video + 1) * size
            for row in range(first, y + size):
                _read_reflected(videos, index, row - size // 2, ring, base + row % size, size // 2)
            _filter_down(ring, pairs, halves, base, wide, sums)
            kept = splat(0)
            for x in range(0, width, LANES):
                columns, (mean, variance) = steps(x, 1, taps), load(own, (0, 1), x)
                its_mean, signal = filtered(load(sums, 0, columns), taps), greater(NOISE, variance)
                theirs = greater(0, filtered(load(sums, 1, columns), taps) - its_mean * its_mean)
                shared = filtered(load(sums, 2, columns), taps) - mean * its_mean
                gain = greater(0, shared) / signal
                noise, gain = greater(0, theirs - gain * shared) + NOISE, lesser(limit, gain)
                bits = where(theirs <= 0, 0, log2(1 + gain * gain * signal / noise))
                kept += within(where(variance < NOISE, 1 - theirs * (4 / 255**2), bits), width - x)
            out[index, y, 0], out[index, y, 1] = total(kept), total(present)


@inlined
def _rounded_mean(values: tuple[Lanes, ...], taps: Taps) -> Lanes:
    middle = values[len(taps) // 2]
    return middle + in_steps(filtered(each(sub, values, middle), taps), 256)


@Kernel
def _decimate(planes: Planes, taps: Taps, out: Array, start: int, stop: int) -> None:
    size, wide = len(taps), planes[3] + len(taps) - 1
    ring, rows = new_buffer(size, wide), new_buffer(2, wide)
    for unit in range(start, stop):
        plane, y = divmod(unit, out.shape[1])
        for row in range(2 * y if unit == start or y == 0 else 2 * y + size - 2, 2 * y + size):
            _read_reflected(planes, plane, row - size // 2, ring, row % size, size // 2)
        slots = ring_rows(2 * y, taps)
        for x in range(0, wide, LANES):
            store(_rounded_mean(load(ring, slots, x), taps), rows, 0, x)
        for x in range(0, out.shape[2], LANES):
            a = _rounded_mean(load(rows, 0, steps(2 * x, 1, taps)), taps)
            b = _rounded_mean(load(rows, 0, steps(2 * x + LANES, 1, taps)), taps)
            store(evens(a, b) * (1 / 255), rows, 1, x)
        write_row(rows, 1, 0, out, plane, y)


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
