"""VIF and its gradient. A unit is four rows of a reference frame, and of each of its videos.

A row is folded: each lane takes one stretch of it, so a pixel's neighbour is in the same lane of
the next vector, and every load is aligned. A ring holds the rows of four windows, place by place,
and each is loaded once for all four. The reference's mean and variance are filtered once for all
the videos. A mean that is rounded is summed about a middle sample, which keeps it exact where the
picture is smooth.
"""

from operator import add, mul, sub

import numpy as np
import torch
from torch import Tensor

from torchvqa.kernels.cpu.building import Kernel, inlined, routine
from torchvqa.kernels.cpu.logarithm import LN_2, log2
from torchvqa.kernels.cpu.rows import (
    Array,
    Planes,
    as_planes,
    empty,
    floats,
    mirrored,
    new_buffer,
    read_levels,
    read_row,
    write_row,
)
from torchvqa.kernels.cpu.vectors import (
    EACH_LANE,
    EIGHT,
    LANES,
    Lanes,
    as_columns,
    counting,
    each,
    evens,
    exponent,
    filtered,
    filtered_along,
    greater,
    in_steps,
    lesser,
    load,
    load8,
    mantissa,
    odds,
    ring_rows,
    splat,
    steps,
    store,
    total,
    where,
)
from torchvqa.kernels.cpu.windows import Taps
from torchvqa.ops.vmaf.fixed_point import WINDOWS
from torchvqa.ops.vmaf.vif import FLAT_COST, NOISE

# The small windows are filled up to nine taps, so that one build serves them all.
_WINDOWS = [floats(np.pad(taps, max(0, 9 - len(taps)) // 2)) for taps in WINDOWS]
_MEANS, _SQUARES, _PRODUCTS = (tuple(range(first, first + 4)) for first in (0, 4, 8))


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
    sums, units = empty(len(videos), videos.shape[1], 2), len(reference) * -(-videos.shape[1] // 4)
    arguments = as_planes(videos), as_planes(reference), _WINDOWS[scale], limit, sums, slopes, neg
    _information.run(*arguments, units=units, pixels=3 * videos.numel())
    return sums


def decimated(planes: Tensor, *, scale: int) -> Tensor:
    taps = _WINDOWS[scale]
    out = empty(len(planes), planes.shape[1] // 2, planes.shape[2] // 2)
    _decimate.run(as_planes(planes), taps, out, units=len(out) * out.shape[1], pixels=out.size)
    return torch.from_numpy(out)


@routine
def _read_reflected(planes: Planes, plane: int, y: int, ring: Array, row: int, margin: int) -> None:
    """In 8-bit levels, from the row's second vector on, so that the stores are aligned."""
    read_levels(planes, plane, mirrored(y, planes[2]), ring, row, LANES)
    _reflect(ring, row, LANES, margin, planes[3])


@routine
def _reflect(ring: Array, row: int, left: int, margin: int, width: int) -> None:
    for x in range(1, margin + 1):
        ring[row, left - x] = ring[row, left + mirrored(-x, width)]
        ring[row, left + width - 1 + x] = ring[row, left + mirrored(width - 1 + x, width)]


@routine
def _feed(
    planes: Planes, plane: int, y: int, margin: int, line: Array, ring: Array, slot: int
) -> None:
    """Put a row with its margins into a ring, folded."""
    _read_reflected(planes, plane, y, line, 0, margin)
    length = len(ring) - 8
    for place in range(0, length, 8):
        eights = load8(line, 0, steps(LANES - margin + place, length, EACH_LANE))
        store(as_columns(eights), ring, steps(place, 1, EIGHT), slot, 0)


@routine
def _unfold(folded: Array, row: int, length: int, line: Array) -> None:
    """Backward, since the last eight places of a lane may run into the next one's first."""
    for place in range((length - 1) // 8 * 8, -1, -8):
        for lane in range(0, LANES, 8):
            eights = load8(folded, row, steps(place * LANES + lane, LANES, EIGHT))
            store(as_columns(eights), line, 0, steps(lane * length + place, length, EIGHT))


@routine
def _filter_across(sums: Array, row: int, length: int, taps: Taps) -> None:
    """In place, four vectors at a time."""
    for x in range(0, length * LANES, 4 * LANES):
        found = filtered_along(load(sums, row, steps(x, LANES, taps + taps[:3])), taps)
        store(found, sums, row, steps(x, LANES, found))


@routine
def _filter(ring: Array, other: Array, is_video: bool, top: int, taps: Taps, sums: Array) -> None:
    """Four rows each of rounded means, of squares, and for a video of products with the other."""
    slots, length = ring_rows(top, taps + taps[:3]), len(ring) - 8
    for place in range(length):
        x, middle = place * LANES, load(ring, place, slots[len(slots) // 2], 0)
        gaps = filtered_along(each(sub, load(ring, place, slots, 0), middle), taps)
        store(each(add, each(in_steps, gaps, 256), middle), sums, _MEANS, x)
        rows = load(ring, place, slots, 0)
        store(filtered_along(each(mul, rows, rows), taps), sums, _SQUARES, x)
        if is_video:
            products = each(mul, load(ring, place, slots, 0), load(other, place, slots, 0))
            store(filtered_along(products, taps), sums, _PRODUCTS, x)
    # Each lane goes on with the next one's first places.
    for x in range(0, (len(taps) - 1) * LANES, LANES):
        for row in range(12 if is_video else 8):
            store(load(sums, row, x + 1), sums, row, length * LANES + x)
    for row in range(12 if is_video else 8):
        _filter_across(sums, row, length, taps)


@inlined
def _add_log(sums: tuple[Lanes, ...], values: Lanes) -> tuple[Lanes, ...]:
    """A sum of logarithms, as a number of octaves and a product that is kept under 2."""
    product = sums[1] * values
    return sums[0] + exponent(product) + 0 * values, mantissa(product)


@inlined
def _add_kept(
    sums: tuple[Lanes, ...], is_inside: Lanes, is_flat: Lanes, spread: Lanes, ratio: Lanes
) -> tuple[Lanes, ...]:
    flat = where(is_inside & is_flat, 1 - spread * FLAT_COST, 0)
    counted = where(is_inside, where(is_flat, 1, where(spread <= 0, 1, 1 + ratio)), 1)
    return _add_log((sums[0] + flat, sums[1]), counted)


@inlined
def _total_log(sums: tuple[Lanes, ...]) -> float:
    return total(sums[0] + log2(sums[1]))


@Kernel
def _information(
    videos: Planes,
    reference: Planes,
    taps: Taps,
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
    (height, width), frames, margin = reference[2:], len(reference[0]), len(taps) // 2
    count, depth = len(out) // frames, len(taps) + 3
    length = (width + 2 * margin + LANES - 1) // LANES
    rings = np.zeros((count + 1, length + 8, depth, LANES), np.float32)
    line, sums = new_buffer(1, (length + 2) * LANES), new_buffer(12, (length + depth) * LANES)
    moments, nothing = new_buffer(11, (length + 8) * LANES), (splat(0), splat(1))
    room, most = width - counting() * length, splat(limit)
    for unit in range(start, stop):
        plane, top = divmod(unit, (height + 3) // 4)
        top *= 4
        fresh = range(top if unit == start or top == 0 else top + depth - 4, top + depth)
        for y in fresh:
            _feed(reference, plane, y - margin, margin, line, rings[0], y % depth)
        _filter(rings[0], rings[0], False, top, taps, sums)
        for row in range(min(4, height - top)):
            present = nothing
            for place in range(length):
                x = place * LANES
                mean, square = load(sums, (row, 4 + row), x)
                variance = square - mean * mean
                store((mean, variance), moments, (row, 4 + row), x)
                ratio = 1 + greater(NOISE, variance) * (1 / NOISE)
                present = _add_log(present, where(room > place, ratio, 1))
            for video in range(count):
                out[video * frames + plane, top + row, 1] = _total_log(present)

        for video in range(count):
            index = video * frames + plane
            for y in fresh:
                _feed(videos, index, y - margin, margin, line, rings[video + 1], y % depth)
            _filter(rings[video + 1], rings[0], True, top, taps, sums)
            for row in range(min(4, height - top)):
                kept = kept_by_neg = nothing
                for place in range(length):
                    x = place * LANES
                    mean, variance = load(moments, (row, 4 + row), x)
                    video_mean, square, product = load(sums, (row, 4 + row, 8 + row), x)
                    spread = greater(0, square - video_mean * video_mean)
                    covariance = product - mean * video_mean
                    signal, is_flat = greater(NOISE, variance), variance < NOISE
                    gain = greater(0, covariance) / signal
                    rest, counted = spread - gain * covariance, lesser(most, gain)
                    noise, power = greater(0, rest) + NOISE, counted * counted * signal
                    kept = _add_kept(kept, room > place, is_flat, spread, power / noise)
                    if slopes is not None:
                        rate = where(spread <= 0, 0, (1 / LN_2) / (noise + power))
                        by_noise = where(rest < 0, 0, -rate * power / noise)
                        by_product = 2 * (where(gain > most, 0, rate * counted) - by_noise * gain)
                        by_product = where(
                            is_flat, 0, by_product + where(spread < 1, 1 / signal, 0)
                        )
                        by_spread = where(is_flat, where(spread > 0, -FLAT_COST, 0), by_noise)
                        by_mean = -2 * video_mean * by_spread - mean * by_product
                        store((by_mean, by_spread, by_product), moments, (8, 9, 10), x)
                    if neg is not None:
                        ratio = lesser(1, gain) * lesser(1, gain) * signal / noise
                        kept_by_neg = _add_kept(kept_by_neg, room > place, is_flat, spread, ratio)
                y = top + row
                out[index, y, 0] = _total_log(kept)
                if neg is not None:
                    neg[index, y, 0], neg[index, y, 1] = _total_log(kept_by_neg), out[index, y, 1]
                if slopes is not None:
                    for kind in range(3):
                        _unfold(moments, 8 + kind, length, line)
                        write_row(line, 0, 0, slopes, 3 * index + kind, y)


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
                _reflect(ring, slot, margin, margin, width)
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
    """Of nine taps. The even columns and the odd ones each get a row, so no sum is thrown away."""
    wide = planes[3] + 3 * LANES
    ring, rows = new_buffer(9, wide), new_buffer(3, wide)
    for unit in range(start, stop):
        plane, y = divmod(unit, out.shape[1])
        for row in range(2 * y if unit == start or y == 0 else 2 * y + 7, 2 * y + 9):
            _read_reflected(planes, plane, row - 4, ring, row % 9, 4)
        slots = ring_rows(2 * y, taps)
        for x in range(0, planes[3] + LANES + 4, 2 * LANES):
            a = _rounded_mean(load(ring, slots, x), taps)
            b = _rounded_mean(load(ring, slots, x + LANES), taps)
            store((evens(a, b), odds(a, b)), rows, (0, 1), x // 2)
        for x in range(0, out.shape[2], LANES):
            even = load(rows, 0, steps(x + LANES // 2 - 2, 1, taps[:5]))
            odd = load(rows, 1, steps(x + LANES // 2 - 2, 1, taps[:4]))
            nine = even[0], odd[0], even[1], odd[1], even[2], odd[2], even[3], odd[3], even[4]
            store(_rounded_mean(nine, taps) * (1 / 255), rows, 2, x)
        write_row(rows, 2, 0, out, plane, y)
