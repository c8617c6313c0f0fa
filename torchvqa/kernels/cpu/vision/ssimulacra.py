"""SSIMULACRA2's colour space, a pair of rows at a time; and its errors, a row at a time."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torchvqa.kernels.cpu.building import Kernel, inlined
from torchvqa.kernels.cpu.logarithm import raised
from torchvqa.kernels.cpu.rows import (
    Array,
    Planes,
    as_planes,
    empty,
    floats,
    new_buffer,
    read_row,
    write_row,
)
from torchvqa.kernels.cpu.vectors import (
    LANES,
    Lanes,
    dot,
    evens,
    greater,
    load,
    odds,
    splat,
    store,
    total,
    within,
)
from torchvqa.kernels.cpu.vision.curves import srgb_decode
from torchvqa.kernels.cpu.windows import feed, filter_down, structure_at
from torchvqa.ops.statistics.ssim import K2
from torchvqa.ops.vision import ssimulacra
from torchvqa.ops.vision.ssimulacra import LEAST_CONE

_TAPS = floats(ssimulacra.TAPS)
_REACH = len(_TAPS) // 2
_LONG, _MIDDLE, _SHORT = map(floats, ssimulacra.CONES)
_X, _Y, _B = map(floats, ssimulacra.XYB)


def xyb_and_half(
    red: Tensor, green: Tensor, blue: Tensor, *, is_linear: bool, channels: Sequence[int]
) -> tuple[Tensor, Tensor]:
    count, height, width = red.shape
    out = empty(count * len(channels), height, width)
    half = empty(count * 3, (height + 1) // 2, (width + 1) // 2)
    arguments = (
        *map(as_planes, (red, green, blue)),
        is_linear,
        2 in channels,
        np.array(channels),
        out,
        half,
    )
    _convert.run(*arguments, units=count * half.shape[1], pixels=2 * red.numel())
    xyb, light = (torch.from_numpy(each).unflatten(0, (count, -1)) for each in (out, half))
    return xyb, light


def error_means(video: Tensor, reference: Tensor) -> Tensor:
    sums = empty(*video.shape[:2], 6)
    arguments = as_planes(video), as_planes(reference), sums
    _errors.run(*arguments, units=len(video) * video.shape[1], pixels=video.numel())
    with np.errstate(invalid="ignore", over="ignore"):
        means = sums.sum(1, dtype=np.float64) / video.shape[1:].numel()
        return torch.from_numpy(means.astype(np.float32)).unflatten(1, (2, 3))


@inlined
def _root(light: tuple[Lanes, ...], cone: tuple[float, ...]) -> Lanes:
    return raised(greater(LEAST_CONE, dot(light, cone[:3]) + cone[3]), 1 / 3)


@Kernel
def _convert(
    red: Planes,
    green: Planes,
    blue: Planes,
    is_linear: bool,
    has_blue: bool,
    channels: Array,
    out: Array,
    half: Array,
    start: int,
    stop: int,
) -> None:
    height, width = red[2:]
    light, found = new_buffer(6, width), new_buffer(3, width)
    for unit in range(start, stop):
        plane, pair = divmod(unit, half.shape[1])
        for y in range(2 * pair, 2 * pair + 2):
            first = 3 * (y % 2)
            for row, planes in enumerate((red, green, blue)):
                read_row(planes, plane, y, light, first + row, 0)
                for x in range(0, 0 if is_linear else width, LANES):
                    store(srgb_decode(load(light, first + row, x)), light, first + row, x)
                light[first + row, width] = light[first + row, width - 1]
            for x in range(0, width, LANES):
                rgb = load(light, (first, first + 1, first + 2), x)
                short = _root(rgb, _SHORT) if has_blue else splat(0)
                roots = _root(rgb, _LONG), _root(rgb, _MIDDLE), short, splat(1)
                store((dot(roots, _X), dot(roots, _Y), dot(roots, _B)), found, (0, 1, 2), x)
            for index in range(len(channels) if y < height else 0):
                write_row(found, channels[index], 0, out, plane * len(channels) + index, y)
        for row in range(3):
            for x in range(0, half.shape[2], LANES):
                a, b = load(light, row, (2 * x, 2 * x + LANES))
                c, d = load(light, row + 3, (2 * x, 2 * x + LANES))
                store((evens(a + c, b + d) + odds(a + c, b + d)) * 0.25, found, 0, x)
            write_row(found, 0, 0, half, 3 * plane + row, pair)


@Kernel
def _errors(video: Planes, reference: Planes, out: Array, start: int, stop: int) -> None:
    """A row starts one vector into its buffer, and has zeros all round."""
    (height, width), size = video[2:], len(_TAPS)
    span = LANES + width + _REACH
    rows, ring, sums = new_buffer(3, span), new_buffer(size, 2 * span), new_buffer(4, span)
    for unit in range(start, stop):
        plane, y = divmod(unit, height)
        for row in range(y if unit == start or y == 0 else y + size - 1, y + size):
            if not 0 <= row - _REACH < height:
                feed(rows, 2, 2, span, ring, row % size)
                continue
            read_row(video, plane, row - _REACH, rows, 0, LANES)
            read_row(reference, plane, row - _REACH, rows, 1, LANES)
            store((splat(0), splat(0)), rows, (0, 1), LANES + width)
            feed(rows, 0, 1, span, ring, row % size)
        filter_down(ring, y, _TAPS, span, sums)
        unlike = added = lost = unlike4 = added4 = lost4 = splat(0)
        for x in range(0, width, LANES):
            structure, _, s, d = structure_at(sums, x + LANES - _REACH, _TAPS, K2**2)
            own_s, own_d = load(ring, (y + _REACH) % size, (2 * x + 2 * LANES, 2 * x + 3 * LANES))
            ours, theirs = abs((own_s - s) + (own_d - d)), abs((own_s - s) - (own_d - d))
            gain = within((ours - theirs) / (2 + theirs), width - x)
            a = within(greater(0, 1 - (1 - d * d) * structure), width - x)
            b, c = greater(0, gain), greater(0, -gain)
            unlike, added, lost = unlike + a, added + b, lost + c
            a, b, c = a * a, b * b, c * c
            unlike4, added4, lost4 = unlike4 + a * a, added4 + b * b, lost4 + c * c
        for index, each in enumerate((unlike, added, lost, unlike4, added4, lost4)):
            out[plane, y, index] = total(each)
