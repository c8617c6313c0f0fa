"""Filtering VBM3D's groups, and averaging the results. A unit is a band of rows.

Buffers hold the rows that a band can reach in all nine frames. Neighbouring bands add to the same
pixels, so the even bands run first and then the odd ones, which makes the sums repeatable. 16 lanes
transform two members of a group at once.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torchvqa.kernels.cpu.building import Kernel, Strided, inlined, routine
from torchvqa.kernels.cpu.patch_search import BAND, ROWS, around, nine_around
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
    EIGHT,
    EIGHTS,
    LANES,
    Lanes,
    counting,
    dct,
    dot,
    each,
    greater,
    halves,
    inverse_dct,
    joined,
    load,
    load8,
    splat,
    steps,
    store,
    total,
    where,
)
from torchvqa.ops.denoising.patch_groups import THRESHOLD, kaiser_taps
from torchvqa.ops.denoising.patch_search import GROUP, RADIUS, REACH
from torchvqa.runtime.scratch import mapped_empty

_SEVEN, _SPECTRUM = EIGHT[:7], tuple(range(0, 64, 8))
_STRIP = 64


def filter_groups(
    noisy: Sequence[Tensor],
    basic: Sequence[Tensor],
    members: Tensor,
    sums: Sequence[Tensor],
    *,
    first: int,
    patch: int,
    stride: int,
    sigma: float,
) -> Tensor:
    clips, count, rows, columns, _ = members.shape
    out, taps = empty(count, clips, rows, columns), np.zeros(8, np.float32)
    taps[:patch] = kaiser_taps(patch)
    bands, pixels = -(-rows * stride // BAND), 20 * sums[0][:, 0].numel()
    for index, weights in enumerate(out):
        frames, present = nine_around(noisy, first + index)
        guides = nine_around(basic, first + index)[0] if basic else frames
        totals = tuple(Strided([each.numpy()]) for each in around(sums, first + index)[0])
        groups, window = members[:, index].contiguous().numpy(), np.outer(taps, taps)
        for parity in range(min(2, bands)):
            own = (bands + 1 - parity) // 2
            settings = patch, stride, int(bool(basic)), parity, own
            arguments = frames, guides, present, groups, settings, sigma, window, totals, weights
            _filter.run(*arguments, units=clips * own, pixels=pixels)
    return torch.from_numpy(out).transpose(0, 1).contiguous()


def divide_by_weights(
    sums: Tensor,
    members: Sequence[Tensor],
    weights: Sequence[Tensor],
    *,
    first: int,
    patch: int,
    stride: int,
) -> Tensor:
    clips, count, height, width = sums.shape
    out = mapped_empty(sums, (count, clips, height, width), torch.float32).numpy()
    taps = floats([0] * (8 - patch) + kaiser_taps(patch))
    for index, frame in enumerate(out):
        (groups, present), (shares, _) = (
            around(each, first + index) for each in (members, weights)
        )
        sources = tuple(
            (a.contiguous().numpy(), b.contiguous().numpy())
            for a, b in zip(groups, shares, strict=True)
        )
        arguments = as_planes(sums[:, index]), sources, present, (patch, stride), taps, frame
        _divide.run(*arguments, units=clips * -(-height // _STRIP), pixels=4 * frame.size)
    return torch.from_numpy(out).transpose(0, 1).contiguous()


@inlined
def _low(values: Lanes) -> Lanes:
    return halves(values)[0]


@inlined
def _high(values: Lanes) -> Lanes:
    return halves(values)[1]


@routine
def _transform(pixels: Array, places: Array, count: int, size: int, spectra: Array) -> None:
    for member in range(0, count, EIGHTS):
        other = min(member + 1, count - 1)
        first = load8(pixels, steps(places[member, 0], 1, EIGHT), places[member, 1])
        block = each(
            joined, first, load8(pixels, steps(places[other, 0], 1, EIGHT), places[other, 1])
        )
        spectrum = dct(block, EIGHT) if size == 8 else dct(block, _SEVEN)
        store(each(_low, spectrum), spectra, member, _SPECTRUM)
        if EIGHTS > 1:
            store(each(_high, spectrum), spectra, member + 1, _SPECTRUM)


@inlined
def _butterflies(spectra: Array, count: int, span: int) -> None:
    """One level of the Haar transform along a group, which is its own inverse."""
    member = 0
    while member + span < count:
        for x in range(0, 64, LANES):
            a, b = load(spectra, (member, member + span), x)
            store(((a + b) * 0.5**0.5, (a - b) * 0.5**0.5), spectra, (member, member + span), x)
        member += 2 * span


@inlined
def _add_patch(
    block: tuple[Lanes, ...], window: Array, weight: float, sums: Array, top: int, left: int
) -> None:
    rows = steps(top, 1, EIGHT)
    added = each(_add_weighted, load8(sums, rows, left), block, load8(window, EIGHT, 0), weight)
    store(added, sums, rows, left)


@inlined
def _add_weighted(sums: Lanes, values: Lanes, window: Lanes, weight: float) -> Lanes:
    return sums + values * (window * weight)


@Kernel
def _filter(
    frames: tuple[Planes, ...],
    guides: tuple[Planes, ...],
    present: tuple[int, int],
    members: Array,
    settings: tuple[int, ...],
    sigma: float,
    window: Array,
    totals: tuple[tuple[Array], ...],
    weights: Array,
    start: int,
    stop: int,
) -> None:
    (size, stride, has_basic, parity, bands), (height, width) = settings, frames[0][2:]
    per_band, columns = BAND // stride, members.shape[2]
    noisy, sums = new_buffer(9 * ROWS, width), new_buffer(9 * ROWS, width)
    basic = new_buffer(9 * ROWS * has_basic, width)
    spectra, guide = new_buffer(GROUP, 64), new_buffer(GROUP, 64)
    places = np.zeros((GROUP, 2), np.int64)
    for unit in range(start, stop):
        plane, band = unit // bands, 2 * (unit % bands) + parity
        origin = min(band * BAND, height - size) - REACH
        for row in range(present[0] * ROWS, present[1] * ROWS):
            read_row(frames[row // ROWS], plane, origin + row % ROWS, noisy, row, 0)
            if has_basic:
                read_row(guides[row // ROWS], plane, origin + row % ROWS, basic, row, 0)
        last = min((band + 1) * per_band, members.shape[1]) - 1
        for cell in range(band * per_band * columns, (last + 1) * columns):
            i, j = divmod(cell, columns)
            top, left = (
                min(i * stride, height - size) - origin - 16,
                min(j * stride, width - size) - 16,
            )
            count = 0
            for member in range(GROUP):
                code = members[plane, i, j, member]
                if code < 0:
                    break
                places[count, 0] = (code >> 10) * ROWS + top + (code >> 5 & 31)
                places[count, 1], count = left + (code & 31), count + 1
            _transform(noisy, places, count, size, spectra)
            _transform(basic, places, count * has_basic, size, guide)
            for span in (1, 2, 4):
                _butterflies(spectra, count, span)
                _butterflies(guide, count * has_basic, span)
            kept = splat(0)
            for member in range(count):
                for x in range(0, 64, LANES):
                    values = load(spectra, member, x)
                    if has_basic:
                        power = load(guide, member, x) * load(guide, member, x)
                        gains = power / (power + sigma * sigma)
                    else:
                        gains = where(abs(values) > THRESHOLD * sigma, 1, 0)
                        gains = where(counting() < 1 - member - x, 1, gains)
                    store(values * gains, spectra, member, x)
                    kept += gains * gains
            weights[plane, i, j] = weight = 1 / max(total(kept), 1)
            for span in (4, 2, 1):
                _butterflies(spectra, count, span)
            for member in range(0, count, EIGHTS):
                other = min(member + 1, count - 1)
                block = each(
                    joined, load8(spectra, member, _SPECTRUM), load8(spectra, other, _SPECTRUM)
                )
                block = inverse_dct(block, EIGHT) if size == 8 else inverse_dct(block, _SEVEN)
                _add_patch(
                    each(_low, block), window, weight, sums, places[member, 0], places[member, 1]
                )
                if EIGHTS > 1 and other > member:
                    _add_patch(
                        each(_high, block), window, weight, sums, places[other, 0], places[other, 1]
                    )
        bottom = min(min(last * stride, height - size) + REACH + size, height)
        for frame in range(present[0], present[1]):
            out = totals[frame][0]
            for y in range(max(origin, 0), bottom):
                row = frame * ROWS + y - origin
                for x in range(0, width - LANES + 1, LANES):
                    store(load(out, plane, y, x) + load(sums, row, x), out, plane, y, x)
                for x in range(width - width % LANES, width):
                    out[plane, y, x] += sums[row, x]
        for row in range(len(sums)):
            for x in range(0, width + LANES, LANES):
                store(splat(0), sums, row, x)


@Kernel
def _divide(
    sums: Planes,
    sources: tuple[tuple[Array, Array], ...],
    present: tuple[int, int],
    layout: tuple[int, int],
    taps: tuple[float, ...],
    out: Array,
    start: int,
    stop: int,
) -> None:
    """Each weight is put at its patch's corner, and the window then spreads it."""
    (size, stride), (height, width) = layout, sums[2:]
    rows = new_buffer(2, width + LANES)
    for unit in range(start, stop):
        plane, strip = divmod(unit, (height + _STRIP - 1) // _STRIP)
        origin, corners = strip * _STRIP - 7, new_buffer(_STRIP + 7, width + LANES)
        for source in range(present[0], present[1]):
            members, weights = sources[source]
            reached = min((origin + 7 + _STRIP + REACH) // stride + 2, members.shape[1])
            for i in range(max(origin - REACH, 0) // stride, reached):
                top = min(i * stride, height - size) - origin - 16
                for j in range(members.shape[2]):
                    left = min(j * stride, width - size) + 7 - 16
                    for member in range(GROUP):
                        code = members[plane, i, j, member]
                        row = top + (code >> 5 & 31)
                        if code >> 10 == 2 * RADIUS - source and 0 <= row < len(corners):
                            corners[row, left + (code & 31)] += weights[plane, i, j]
        for row in range(min(_STRIP, height - strip * _STRIP)):
            for x in range(0, width + 7, LANES):
                store(dot(load(corners, steps(row, 1, taps), x), taps), rows, 0, x)
            read_row(sums, plane, strip * _STRIP + row, rows, 1, 0)
            for x in range(0, width, LANES):
                weight = dot(load(rows, 0, steps(x, 1, taps)), taps)
                store(load(rows, 1, x) / greater(1e-12, weight), rows, 1, x)
            write_row(rows, 1, 0, out, plane, strip * _STRIP + row)
