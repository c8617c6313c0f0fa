"""VBM3D's search. A unit is a band of rows of patches.

A buffer holds the rows that the band can reach in all nine frames, as whole numbers, and with
infinity beyond the frame. A row of a patch is eight lanes, so 16 lanes search two windows at once.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torchvqa.kernels.cpu.building import Kernel, Strided, inlined
from torchvqa.kernels.cpu.rows import Array, Planes, as_planes, empty, new_buffer, read_row
from torchvqa.kernels.cpu.vectors import (
    EIGHTS,
    LANES,
    Lanes,
    counting,
    counting8,
    each,
    greater,
    joined,
    least,
    lesser,
    load,
    load8,
    rounded,
    splat,
    splat8,
    store,
    totals,
    where,
)
from torchvqa.ops.denoising.patch_search import GROUP, HOME, RADIUS, REACH, STEPS, grid_length

BAND = 36  # A multiple of both strides, and so tall that no band reaches the one after the next.
ROWS = BAND + 2 * REACH + 8  # Of each frame, in a band's buffer.
_LEFT = 16  # The margin before a row: at least `REACH`, and whole vectors.
_SEVEN, _FIVE = tuple(range(7)), tuple(range(5))


def match_patches(
    frames: Sequence[Tensor],
    *,
    first: int,
    stop: int,
    patch: int,
    stride: int,
    bias: float,
    limit: float,
) -> Tensor:
    clips, _, height, width = frames[0].shape
    grid = grid_length(height, patch, stride), grid_length(width, patch, stride)
    out = empty(stop - first, clips, *grid, GROUP, dtype=np.int16)
    bands, scale = -(-grid[0] * stride // BAND), (patch * STEPS) ** 2
    for centre, members in enumerate(out, first):
        arguments = *nine_around(frames, centre), (patch, stride), (bias * scale, limit * scale)
        _search.run(*arguments, members, units=clips * bands, pixels=100 * clips * height * width)
    return torch.from_numpy(out).transpose(0, 1).contiguous()


def around(pieces: Sequence[Tensor], centre: int) -> tuple[list[Tensor], tuple[int, int]]:
    """Nine frames of ``(B, T, ...)`` pieces, and the range of those that are not stand-ins."""
    frames = [frame for piece in pieces for frame in piece.detach().unbind(1)]
    wanted = range(centre - RADIUS, centre + RADIUS + 1)
    present = max(0, -wanted.start), min(len(wanted), len(frames) - wanted.start)
    return [frames[min(max(index, 0), len(frames) - 1)] for index in wanted], present


def nine_around(
    pieces: Sequence[Tensor], centre: int
) -> tuple[tuple[Strided, ...], tuple[int, int]]:
    """`around`, for frames of pixels."""
    frames, present = around(pieces, centre)
    return tuple(map(as_planes, frames)), present


@inlined
def _add_square(sums: Lanes, theirs: Lanes, own: Lanes) -> Lanes:
    return sums + (theirs - own) * (theirs - own)


@inlined
def _both(pixels: Array, corners: tuple[int, ...], down: int, right: int) -> Lanes:
    top, left, other_top, other_left = corners
    first = load8(pixels, top + down, left + right)
    return joined(first, load8(pixels, other_top + down, other_left + right))


@inlined
def _first_rows(down: int, pixels: Array, a: int, b: int, c: int, d: int, right: int) -> Lanes:
    return _both(pixels, (a, b, c, d), down, right)


@inlined
def _column(
    pixels: Array,
    home: tuple[int, ...],
    corners: tuple[int, ...],
    right: int,
    side: tuple[int, ...],
) -> Lanes:
    """A patch's distances from those down one column of each window. A row is loaded once."""
    (top, left, size), (a, b, c, d), zero = home, corners, splat(0)
    sums, rows = each(_zero, side), each(_first_rows, side[:-1], pixels, a, b, c, d, right)
    for y in range(size):
        theirs = (*rows, _both(pixels, corners, y + len(side) - 1, right))
        own = load8(pixels, top + y, left)
        sums, rows = each(_add_square, sums, theirs, joined(own, own)), theirs[1:]
    lanes = joined(counting8(), counting8())
    found = totals((*each(where, lanes < size, sums, 0), zero, zero, zero)[:8])
    return where(lanes < len(side), found, np.inf)


@inlined
def _zero(_: int) -> Lanes:
    return splat(0)


@inlined
def _take_least(found: Array, rows: int) -> tuple[float, int]:
    """The least distance and its first place. Windows overlap, so it may be there twice."""
    nearest = places = splat(np.inf)
    for row in range(rows):
        nearest = lesser(load(found, row, 0), nearest)
    distance = least(nearest)
    for row in range(rows):
        distances, own = load(found, row, (0, LANES))
        places = lesser(where(distances == distance, own, np.inf), places)
    place = least(places)
    for row in range(rows):
        store(where(load(found, row, LANES) == place, np.inf, load(found, row, 0)), found, row, 0)
    return distance, int(place)


@Kernel
def _search(
    frames: tuple[Planes, ...],
    present: tuple[int, int],
    layout: tuple[int, int],
    levels: tuple[float, float],
    out: Array,
    start: int,
    stop: int,
) -> None:
    (size, stride), (bias, limit), (height, width) = layout, levels, frames[0][2:]
    per_band = BAND // stride
    pixels = new_buffer(9 * ROWS, _LEFT + width + REACH)
    found = new_buffer(10, 2 * LANES)  # In each row, a vector of distances and then their places.
    ranked, leads = new_buffer(2, GROUP + 1), new_buffer(9, 2)
    lanes = joined(counting8(), counting8())
    for unit in range(start, stop):
        plane, band = divmod(unit, (out.shape[1] + per_band - 1) // per_band)
        origin = min(band * BAND, height - size) - REACH
        for row in range(present[0] * ROWS, present[1] * ROWS):
            y = origin + row % ROWS
            read_row(frames[row // ROWS], plane, y, pixels, row, _LEFT)
            room = width if 0 <= y < height else 0
            for x in range(-_LEFT, width + REACH, LANES):
                whole = rounded(lesser(greater(load(pixels, row, x + _LEFT), -4), 4) * STEPS)
                inside = (counting() >= -x) & (counting() < room - x)
                store(where(inside, whole, np.inf), pixels, row, x + _LEFT)
        for cell in range(
            band * per_band * out.shape[2], min((band + 1) * per_band, out.shape[1]) * out.shape[2]
        ):
            i, j = divmod(cell, out.shape[2])
            top, left = (
                min(i * stride, height - size) - origin,
                min(j * stride, width - size) + _LEFT,
            )
            home, count = (RADIUS * ROWS + top, left, size), 0
            for turn in range(9):
                direction = 1 - 2 * (turn % 2)
                frame = RADIUS + direction * ((turn + 1) // 2)
                if not present[0] <= frame < present[1]:
                    continue
                # The patch's own frame has one window of 7×7, as two of four columns.
                side, columns, rows = (5, 5, 0) if turn else (7, 4, 0)
                for window in range(0, 2, EIGHTS):
                    if turn:
                        first = int(leads[frame - direction, window]) - 66
                        second = int(leads[frame - direction, 1]) - 66
                    else:
                        first, second = HOME - 99 + 3 * window, HOME - 96
                    row, x = frame * ROWS + top - 16, left - 16
                    corners = (
                        row + (first >> 5),
                        x + (first & 31),
                        row + (second >> 5),
                        x + (second & 31),
                    )
                    places = where(
                        lanes < side, joined(splat8(first), splat8(second)) + 32 * lanes, np.inf
                    )
                    for right in range(columns):
                        if turn:
                            distances = _column(pixels, home, corners, right, _FIVE)
                        else:
                            distances = _column(pixels, home, corners, right, _SEVEN)
                        favour = where(places == HOME, bias if turn else 1e30, 0)
                        store((distances - favour, places), found, rows, (0, LANES))
                        places, rows = places + 1, rows + 1
                for rank in range(2):
                    distance, place = _take_least(found, rows)
                    leads[frame, rank] = place if distance < np.inf else leads[frame, 0]
                    if distance <= limit:
                        at = count
                        while at and ranked[0, at - 1] > distance:
                            ranked[0, at], ranked[1, at] = ranked[0, at - 1], ranked[1, at - 1]
                            at -= 1
                        ranked[0, at], ranked[1, at] = distance, 1024 * frame + place
                        count = min(count + 1, GROUP)
            used = 8 if count == 8 else 4 if count >= 4 else min(count, 2)
            for rank in range(GROUP):
                out[plane, i, j, rank] = ranked[1, rank] if rank < used else -1
