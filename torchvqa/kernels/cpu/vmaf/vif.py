"""VIF and its gradient. A unit is a row of a reference frame, and of each of its videos.

Rings hold the rows of a window, with their reflected margins. The reference's mean and variance are
filtered once for all the videos. A mean that is rounded is summed about its middle sample, which
keeps it exact where the picture is smooth.
"""

from operator import add, sub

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
from torchvqa.kernels.cpu.vectors.logarithm import LN_2, log2
from torchvqa.kernels.cpu.vectors.memory import load, load_one, store
from torchvqa.kernels.cpu.vectors.tuples import each, filtered, ring_rows, steps
from torchvqa.kernels.cpu.windows import Taps
from torchvqa.ops.vmaf.fixed_point import WINDOWS
from torchvqa.ops.vmaf.vif import FLAT_COST, NOISE

# The small windows are filled up to nine taps, so that one build serves them all.
_WINDOWS = [floats(np.pad(taps, max(0, 9 - len(taps)) // 2)) for taps in WINDOWS]
# Up to the middle tap, which is halved since it is its own pair.
_HALVES = [
    np.array([*taps[: len(taps) // 2], taps[len(taps) // 2] / 2], np.float32) for taps in WINDOWS
]


def information_sums(videos: Tensor, reference: Tensor, *, scale: int, limit: float) -> Tensor:
    sums = _measured(videos, reference, scale, limit, None)
    return torch.from_numpy(sums.sum(1, dtype=np.float64).astype(np.float32))


def information_sums_with_neg(
    videos: Tensor, reference: Tensor, *, scale: int, limit: float
) -> Tensor:
    neg = empty(len(videos), videos.shape[1], 2)
    sums = np.stack([_measured(videos, reference, scale, limit, None, neg), neg], 1)
    return torch.from_numpy(sums.sum(2, dtype=np.float64).astype(np.float32))


def information_gradient(videos: Tensor, reference: Tensor, *, scale: int, limit: float) -> Tensor:
    slopes, out = empty(3 * len(videos), *videos.shape[1:]), empty(*videos.shape)
    _measured(videos, reference, scale, limit, slopes)
    planes = map(as_planes, (videos, reference, torch.from_numpy(slopes)))
    _spread_back.run(*planes, _WINDOWS[scale], out, units=out[..., 0].size, pixels=2 * out.size)
    return torch.from_numpy(out)


def _measured(
    videos: Tensor,
    reference: Tensor,
    scale: int,
    limit: float,
    slopes: Array | None,
    neg: Array | None = None,
) -> Array:
    sums, window = empty(len(videos), videos.shape[1], 2), (_WINDOWS[scale], _HALVES[scale])
    arguments = as_planes(videos), as_planes(reference), *window, limit, sums, slopes, neg
    _information.run(*arguments, units=reference[..., 0].numel(), pixels=3 * videos.numel())
    return sums


def decimated(planes: Tensor, *, scale: int) -> Tensor:
    taps = _WINDOWS[scale]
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
    _reflect(ring, row, margin, width)


@routine
def _reflect(ring: Array, row: int, margin: int, width: int) -> None:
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
    slopes: Array | None,
    neg: Array | None,
    start: int,
    stop: int,
) -> None:
    """If it is given, ``slopes`` gets the derivatives by the video's three sums.

    Likewise, ``neg`` gets what ``out`` would at a limit of 1.
    """
    (height, width), size, frames = reference[2:], len(taps), len(reference[0])
    count, wide, inset = len(out) // frames, width + size - 1, size // 2 + 1 - len(halves)
    pairs = new_buffer(size, 2).view(np.int64)
    ring, sums, moments = (
        new_buffer((count + 1) * size, wide),
        new_buffer(3, wide),
        new_buffer(5, width),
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
            store((mean, variance), moments, (0, 1), x)
            present += within(log2(1 + greater(NOISE, variance) * (1 / NOISE)), width - x)

        for video in range(count):
            index, base = video * frames + plane, (video + 1) * size
            for row in range(first, y + size):
                _read_reflected(videos, index, row - size // 2, ring, base + row % size, size // 2)
            _filter_down(ring, pairs, halves, base, wide, sums)
            kept = kept_by_neg = splat(0)
            for x in range(0, width, LANES):
                columns, (mean, variance) = steps(x, 1, taps), load(moments, (0, 1), x)
                video_mean, signal = (
                    filtered(load(sums, 0, columns), taps),
                    greater(NOISE, variance),
                )
                video_variance = greater(
                    0, filtered(load(sums, 1, columns), taps) - video_mean * video_mean
                )
                covariance = filtered(load(sums, 2, columns), taps) - mean * video_mean
                gain = greater(0, covariance) / signal
                rest, counted = video_variance - gain * covariance, lesser(limit, gain)
                noise, power = greater(0, rest) + NOISE, counted * counted * signal
                bits = where(video_variance <= 0, 0, log2(1 + power / noise))
                if slopes is not None:
                    rate = where(video_variance <= 0, 0, (1 / LN_2) / (noise + power))
                    by_noise = where(rest < 0, 0, -rate * power / noise)
                    by_covariance = 2 * (where(gain > limit, 0, rate * counted) - by_noise * gain)
                    by_covariance = where(
                        variance < NOISE,
                        0,
                        by_covariance + where(video_variance < 1, 1 / signal, 0),
                    )
                    by_video_variance = where(
                        variance < NOISE, where(video_variance > 0, -FLAT_COST, 0), by_noise
                    )
                    by_mean = -2 * video_mean * by_video_variance - mean * by_covariance
                    store((by_mean, by_video_variance, by_covariance), moments, (2, 3, 4), x)
                kept += within(
                    where(variance < NOISE, 1 - video_variance * FLAT_COST, bits), width - x
                )
                if neg is not None:
                    counted = lesser(1, gain)
                    bits = where(
                        video_variance <= 0, 0, log2(1 + counted * counted * signal / noise)
                    )
                    bits = where(variance < NOISE, 1 - video_variance * FLAT_COST, bits)
                    kept_by_neg += within(bits, width - x)
            out[index, y, 0], out[index, y, 1] = total(kept), total(present)
            if neg is not None:
                neg[index, y, 0], neg[index, y, 1] = total(kept_by_neg), total(present)
            if slopes is not None:
                for kind in range(3):
                    write_row(moments, 2 + kind, 0, slopes, 3 * index + kind, y)


@Kernel
def _spread_back(
    videos: Planes, reference: Planes, slopes: Planes, taps: Taps, out: Array, start: int, stop: int
) -> None:
    (height, width), size, margin = videos[2:], len(taps), len(taps) // 2
    ring, down, rows = (
        new_buffer(3 * size, width + size),
        new_buffer(3, width + size),
        new_buffer(2, width),
    )
    for unit in range(start, stop):
        plane, y = divmod(unit, height)
        for kind in range(3):
            for row in range(y if unit == start or y == 0 else y + size - 1, y + size):
                source, slot = mirrored(row - margin, height), kind * size + row % size
                read_row(slopes, 3 * plane + kind, source, ring, slot, margin)
                for x in range(margin, margin + (0 if 0 < source < height - 1 else width), LANES):
                    store(load(ring, slot, x) * 2, ring, slot, x)
                ring[slot, margin] *= 2
                ring[slot, margin + width - 1] *= 2
                _reflect(ring, slot, margin, width)
            slots = each(add, ring_rows(y, taps), kind * size)
            for x in range(0, width + size - 1, LANES):
                store(filtered(load(ring, slots, x), taps), down, kind, x)
        read_row(videos, plane, y, rows, 0, 0)
        read_row(reference, plane % len(reference[0]), y, rows, 1, 0)
        gain = 255 if 0 < y < height - 1 else 255 / 2
        for x in range(0, width, LANES):
            columns, (video_row, reference_row) = steps(x, 1, taps), load(rows, (0, 1), x)
            found = filtered(load(down, 0, columns), taps)
            found += 2 * in_steps(video_row * 255, 256) * filtered(load(down, 1, columns), taps)
            found += in_steps(reference_row * 255, 256) * filtered(load(down, 2, columns), taps)
            store(found * gain, rows, 0, x)
        rows[0, 0], rows[0, width - 1] = rows[0, 0] / 2, rows[0, width - 1] / 2
        write_row(rows, 0, 0, out, plane, y)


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
