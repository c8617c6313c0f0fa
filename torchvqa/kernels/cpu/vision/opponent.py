"""ColorVideoVDP's colours and its filters in time. A unit of work is a row of all the channels."""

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
from torchvqa.kernels.cpu.vectors import LANES, Lanes, dot, each, greater, lesser, load, store
from torchvqa.kernels.cpu.vision.curves import hlg_scene, pq_decode, srgb_decode
from torchvqa.ops.color import MATRICES
from torchvqa.ops.light import TINY
from torchvqa.ops.vision.opponent import SOURCES

_CURVES = ("sdr", "pq", "hlg", "linear")
_SDR, _PQ, _HLG = range(3)
_LUMINANCE = floats(MATRICES["bt2020"])


def opponent_colors(
    red: Tensor,
    green: Tensor,
    blue: Tensor,
    *,
    curve: str,
    gamma: float,
    levels: Sequence[float],
    matrix: Sequence[float],
) -> Tensor:
    out = empty(3 * len(red), *red.shape[1:])
    settings = _CURVES.index(curve), np.float32(gamma), floats(levels), floats(matrix)
    arguments = *map(as_planes, (red, green, blue)), *settings, out
    _colors.run(*arguments, units=len(red) * red.shape[1], pixels=2 * red.numel())
    return torch.from_numpy(out).unflatten(0, (-1, 3))


def temporal_channels(frames: Sequence[Tensor], *, weights: Sequence[float]) -> Tensor:
    clips, length, _, height, width = frames[0].shape
    out = empty(clips, length * 4 * height, width)
    # A clip as one tall plane, so that frames which were cut from a longer one are not copied.
    planes = tuple(as_planes(frame.flatten(1, 3)) for frame in frames)
    arguments = planes, np.array(weights, np.float32).reshape(-1, 4), height, out
    _filter.run(*arguments, units=clips * length * height, pixels=out.size)
    return torch.from_numpy(out).unflatten(1, (length, 4, height))


@inlined
def _clamped(values: Lanes, least: float, most: float) -> Lanes:
    return lesser(most, greater(least, values))


@inlined
def _emitted(light: Lanes, gain: Lanes, least: float, most: float, added: Lanes) -> Lanes:
    return _clamped(gain * light, least, most) + added


@Kernel
def _colors(
    red: Planes,
    green: Planes,
    blue: Planes,
    curve: int,
    gamma: float,
    levels: tuple[float, ...],
    matrix: tuple[float, ...],
    out: Array,
    start: int,
    stop: int,
) -> None:
    (height, width), (gain, least, most, added) = red[2:], levels
    rows = new_buffer(3, width)
    for unit in range(start, stop):
        plane, y = divmod(unit, height)
        for row, planes in enumerate((red, green, blue)):
            read_row(planes, plane, y, rows, row, 0)
        for x in range(0, width, LANES):
            light = load(rows, (0, 1, 2), x)
            mark = 0 * (light[0] + light[1] + light[2])
            signal, scale = each(_clamped, light, 0, 1), mark + gain
            if curve == _SDR:
                light = each(srgb_decode, signal)
            elif curve == _PQ:
                light = each(pq_decode, signal)
            elif curve == _HLG:
                light = each(hlg_scene, signal)
                scale *= raised(greater(TINY, dot(light, _LUMINANCE)), gamma - 1)
            light = each(_emitted, light, scale, least, most, mark + added)
            found = dot(light, matrix[:3]), dot(light, matrix[3:6]), dot(light, matrix[6:])
            store(found, rows, (0, 1, 2), x)
        for row in range(3):
            write_row(rows, row, 0, out, 3 * plane + row, y)


@Kernel
def _filter(
    frames: tuple[Planes, ...], weights: Array, height: int, out: Array, start: int, stop: int
) -> None:
    width = out.shape[2]
    rows, sums = new_buffer(3, width), new_buffer(4, width)
    for unit in range(start, stop):
        clip, place = divmod(unit, out.shape[1] // 4)
        time, y = divmod(place, height)
        sums[:] = 0
        for delay in range(len(frames)):
            for color in range(3):
                read_row(frames[delay], clip, (3 * time + color) * height + y, rows, color, 0)
            for channel, source in enumerate(SOURCES):
                weight = weights[delay, channel]
                for x in range(0, width, LANES):
                    store(load(sums, channel, x) + weight * load(rows, source, x), sums, channel, x)
        for channel in range(4):
            write_row(sums, channel, 0, out, clip, (4 * time + channel) * height + y)
