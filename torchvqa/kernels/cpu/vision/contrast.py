"""ColorVideoVDP's bands. No band is stored: each row of it is made where it is needed.

A ring keeps the last rows of each channel's masker and of its difference.
"""

import math

import numpy as np
import torch
from torch import Tensor

from torchvqa.kernels.cpu.building import Kernel, inlined, routine
from torchvqa.kernels.cpu.levels import expand_row, for_kernels, reduced
from torchvqa.kernels.cpu.logarithm import exp2, log2, raised
from torchvqa.kernels.cpu.rows import (
    Array,
    Planes,
    as_planes,
    empty,
    floats,
    mirrored,
    new_buffer,
    new_buffers,
    read_row,
)
from torchvqa.kernels.cpu.vectors import (
    EACH_LANE,
    LANES,
    Lanes,
    as_columns,
    dot,
    each,
    filtered,
    greater,
    lesser,
    load,
    load8,
    ring_rows,
    rounded,
    splat,
    steps,
    store,
    total,
    within,
)
from torchvqa.ops.color import from_codes
from torchvqa.ops.vision import contrast
from torchvqa.ops.vision.contrast import (
    DARKEST,
    ENTRIES,
    ENTRIES_AN_OCTAVE,
    EPSILON,
    LEAST_BACKGROUND,
    MASK_GAIN,
    MOST_CONTRAST,
    MOST_DIFFERENCE,
    POWER,
)

_FILTER = for_kernels(contrast.FILTER)
_SPREAD, _REACH = floats(contrast.SPREAD), len(contrast.SPREAD) // 2
_UNSPREAD = floats(index == _REACH for index in range(len(_SPREAD)))
_MASKING = tuple(map(floats, contrast.MASKING))
_POWERS, _AT_ZERO = floats(contrast.MASK_POWERS), floats(EPSILON**q for q in contrast.MASK_POWERS)
_DIFFERENCE_AT_ZERO = EPSILON**POWER
_LOW, _OURS, _THEIRS = 8, 0, 4  # In the buffer, the levels' rows and then the expanded ones.

Level = tuple[Planes, Array]  # With the next coarser one.


def coarser_level(planes: Tensor) -> Tensor:
    coarser = torch.from_numpy(reduced(planes, _FILTER))
    # Its last two or three columns, whichever has the plane's parity.
    return contrast.with_last_column(coarser, from_codes(planes[..., -2 - planes.shape[2] % 2 :]))


def band_errors(
    video: Tensor,
    coarser: Tensor,
    reference: Tensor,
    coarser_reference: Tensor,
    table: Tensor,
    *,
    gain: float,
) -> Tensor:
    levels = [
        (as_planes(fine.flatten(0, 1)), np.ascontiguousarray(coarse.detach().flatten(0, 1).numpy()))
        for fine, coarse in ((video, coarser), (reference, coarser_reference))
    ]
    # A vector for each luminance: the four channels' values, and their slopes to the next.
    values = table.detach().numpy().T + [math.log2(gain * own) for own in contrast.GAINS]
    entries = np.hstack([values[:-1], np.diff(values, axis=0)]).astype(np.float32, order="C")
    taps = _SPREAD if min(video.shape[2:]) > _REACH else _UNSPREAD
    sums = empty(len(video), video.shape[2], 4)
    _errors.run(*levels, entries, taps, sums, units=sums.size // 4, pixels=2 * video.numel())
    with np.errstate(invalid="ignore", over="ignore"):
        means = sums.sum(1, dtype=np.float64) / video.shape[2:].numel()
        return torch.from_numpy(means.astype(np.float32))


@inlined
def _at(places: Array, x: int) -> int:
    return places[0, x]


@routine
def _read(level: Level, frame: int, y: int, rows: Array, first: int) -> None:
    planes, coarser = level
    for channel in range(4):
        plane, row = 4 * frame + channel, first + channel
        read_row(planes, plane, y, rows, row, 0)
        expand_row(coarser, _FILTER, plane, y, planes[2], planes[3], rows, _LOW + row)


@inlined
def _between(value: Lanes, slope: Lanes, share: Lanes) -> Lanes:
    return exp2(value + slope * share)


@inlined
def _contrast(level: Lanes, low: Lanes, inverse: Lanes) -> Lanes:
    return lesser(MOST_CONTRAST, (level - low) * inverse)


@inlined
def _masker(a: Lanes, b: Lanes, sensitivity: Lanes) -> Lanes:
    return lesser(abs(a), abs(b)) * sensitivity


@inlined
def _difference(a: Lanes, b: Lanes, sensitivity: Lanes) -> Lanes:
    return abs(a - b) * sensitivity


@routine
def _feed(rows: Array, width: int, entries: Array, places: Array, rings: Array, slot: int) -> None:
    spare = len(rows) - 1
    for x in range(0, width, LANES):
        background = greater(LEAST_BACKGROUND, load(rows, _LOW + _THEIRS, x))
        place = log2(background * (1 / DARKEST)) * ENTRIES_AN_OCTAVE
        place = lesser(greater(place, 0), ENTRIES - 1)
        below = lesser(greater(rounded(place - 0.5), 0), ENTRIES - 2)
        store(below, places, 0, x)
        store(place - below, rows, spare, x)
    for x in range(0, width, LANES):
        found = as_columns(load8(entries, each(_at, places, steps(x, 1, EACH_LANE)), 0))
        sensitivities = each(_between, found[:4], found[4:], load(rows, spare, x))
        a, b = _contrasts(rows, _OURS, x), _contrasts(rows, _THEIRS, x)
        store(each(_masker, a, b, sensitivities), rings, (0, 1, 2, 3), slot, x)
        store(each(_difference, a, b, sensitivities), rings, (4, 5, 6, 7), slot, x)


@inlined
def _contrasts(rows: Array, first: int, x: int) -> tuple[Lanes, ...]:
    level, low = (
        load(rows, steps(first, 1, _POWERS), x),
        load(rows, steps(_LOW + first, 1, _POWERS), x),
    )
    return each(_contrast, level, low, 1 / greater(LEAST_BACKGROUND, low[0]))


@Kernel
def _errors(
    video: Level,
    reference: Level,
    entries: Array,
    taps: tuple[float, ...],
    out: Array,
    start: int,
    stop: int,
) -> None:
    (height, width), size = video[0][2:], len(taps)
    rows, places = new_buffer(17, width), new_buffer(1, width).view(np.int32)
    rings = new_buffers(8, size, width)
    blurred, masks = new_buffer(1, width + size), new_buffer(4, width)
    for unit in range(start, stop):
        frame, y = divmod(unit, height)
        for row in range(y if unit == start or y == 0 else y + size - 1, y + size):
            source = mirrored(row - _REACH, height)
            _read(video, frame, source, rows, _OURS)
            _read(reference, frame % (len(reference[1]) // 4), source, rows, _THEIRS)
            _feed(rows, width, entries, places, rings, row % size)
        slots = ring_rows(y, taps)
        for channel in range(4):
            for x in range(0, width, LANES):
                store(filtered(load(rings, channel, slots, x), taps), blurred, 0, _REACH + x)
            for step in range(1, _REACH + 1):
                for x in (-step, width - 1 + step):
                    blurred[0, _REACH + x] = blurred[0, _REACH + mirrored(x, width)]
            power, at_zero = _POWERS[channel], _AT_ZERO[channel]
            for x in range(0, width, LANES):
                masker = MASK_GAIN * filtered(load(blurred, 0, steps(x, 1, taps)), taps)
                store(raised(masker + EPSILON, power) - at_zero, masks, channel, x)
        for channel in range(4):
            weights, squares = _MASKING[channel], splat(0)
            for x in range(0, width, LANES):
                mask = dot(load(masks, (0, 1, 2, 3), x), weights) + 1
                gap = load(rings, 4 + channel, slots[_REACH], x)
                gap = raised(gap + EPSILON, POWER) - _DIFFERENCE_AT_ZERO
                gap = gap / (mask + gap * (1 / MOST_DIFFERENCE))
                squares += within(gap * (gap + 2 * EPSILON), width - x)
            out[frame, y, channel] = total(squares)
