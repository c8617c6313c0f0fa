"""VBM3D's search. A unit is a band of rows of patches.

A buffer holds the rows that the band can reach in all nine frames, as whole numbers, and with
infinity beyond the frame. A patch is eight vectors, and a row of the search window is one.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torchvqa.kernels.cpu.building import Kernel, Strided, inlined, routine
from torchvqa.kernels.cpu.rows import Array, Planes, as_planes, empty, new_buffer, read_row, within
from torchvqa.kernels.cpu.vectors.lanes import (
    LANES,
    Lanes,
    counting,
    greater,
    least,
    lesser,
    rounded,
    splat,
    totals,
    where,
)
from torchvqa.kernels.cpu.vectors.memory import load, store
from torchvqa.kernels.cpu.vectors.tuples import each, steps
from torchvqa.ops.denoising.patch_search import GROUP, HOME, RADIUS, REACH, STEPS, grid_length

BAND = 36  # A multiple of both strides, and so tall that no band reaches the one after the next.
ROWS = BAND + 2 * REACH + 8  # Of each frame, in a band's buffer.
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


@routine
def _window(
    pixels: Array,
    home: tuple[int, int, int],
    row: int,
    x: int,
    side: tuple[int, ...],
    out: Array,
    at: int,
) -> None:
    """A patch's distances from those in a square of corners, which starts at ``(row, x)``."""
    top, left, size = home
    zero = splat(0)
    zeros = zero, zero, zero, zero, zero, zero, zero, zero
    for down in range(len(side)):
        sums = each(_zero, side)
        for y in range(size):
            theirs = load(pixels, row + down + y, steps(x, 1, side))
            sums = each(_add_square, sums, theirs, load(pixels, top + y, left))
        distances = totals((each(within, sums, size) + zeros)[:8])
        store(where(counting() < len(side), distances, np.inf), out, at + down, 0)


@inlined
def _zero(_: int) -> Lanes:
    return splat(0)


@routine
def _take_least(found: Array, rows: int) -> tuple[float, int]:
    """The least distance and its first place. Windows overlap, so it may be there twice."""
    nearest = places = splat(np.inf)
    for row in range(rows):
        nearest = lesser(load(found, row, 0), nearest)
    distance = least(nearest)
    for row in range(rows):
        places = lesser(
            where(load(found, row, 0) == distance, load(found, row, LANES), np.inf), places
        )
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
    pixels = new_buffer(9 * ROWS, width + 2 * REACH)
    found = new_buffer(10, 2 * LANES)  # In each row, eight distances and then their places.
    ranked, leads = new_buffer(2, GROUP + 1), new_buffer(9, 2)
    for unit in range(start, stop):
        plane, band = divmod(unit, (out.shape[1] + per_band - 1) // per_band)
        origin = min(band * BAND, height - size) - REACH
        for row in range(present[0] * ROWS, present[1] * ROWS):
            y = origin + row % ROWS
            read_row(frames[row // ROWS], plane, y, pixels, row, REACH)
            room = width if 0 <= y < height else 0
            for x in range(-REACH, width + REACH, LANES):
                whole = rounded(lesser(greater(load(pixels, row, x + REACH), -4), 4) * STEPS)
                inside = (counting() >= -x) & (counting() < room - x)
                store(where(inside, whole, np.inf), pixels, row, x + REACH)
        for cell in range(
            band * per_band * out.shape[2], min((band + 1) * per_band, out.shape[1]) * out.shape[2]
        ):
            i, j = divmod(cell, out.shape[2])
            top, left = (
                min(i * stride, height - size) - origin,
                min(j * stride, width - size) + REACH,
            )
            home, count = (RADIUS * ROWS + top, left, size), 0
            for turn in range(9):
                direction = 1 - 2 * (turn % 2)
                frame = RADIUS + direction * ((turn + 1) // 2)
                if not present[0] <= frame < present[1]:
                    continue
                side, rows = (5, 10) if turn else (7, 7)
                for at in range(0, rows, side):
                    lead = int(leads[frame - direction, at // side]) if turn else HOME
                    corner = lead - 33 * (side // 2)
                    row, x = frame * ROWS + top + corner // 32 - 16, left + corner % 32 - 16
                    if turn:
                        _window(pixels, home, row, x, _FIVE, found, at)
                    else:
                        _window(pixels, home, row, x, _SEVEN, found, at)
                    for down in range(side):
                        places = where(counting() < side, counting() + (corner + 32 * down), np.inf)
                        favour = where(places == HOME, bias if turn else 1e30, 0)
                        store(
                            (load(found, at + down, 0) - favour, places),
                            found,
                            at + down,
                            (0, LANES),
                        )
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
