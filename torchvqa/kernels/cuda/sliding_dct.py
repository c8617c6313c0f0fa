"""The 4×4 DCT at every position of a tile, with all the statistics of its bands.

The sixteen pixels of a window are sixteen loads of the tile, and no coefficient is stored.
"""

from typing import Any

import triton
import triton.language as tl
from torch import Tensor

from torchvqa.kernels.cuda.tiles import (
    Value,
    central_moments,
    count,
    dense,
    find_tile,
    kernel,
    launch,
    new_counts,
    places,
    store_moments,
    tile_counts,
)

_ROWS, _COLUMNS = 32, 32


def band_statistics(
    planes: Tensor, *, flat: float, smooth: float, sharp: float, bins: int
) -> tuple[Tensor, ...]:
    planes, (frames, height, width) = dense(planes), planes.shape
    down, across = tile_counts(height - 3, width - 3, _ROWS, _COLUMNS)
    (counts, histogram), sums = (
        new_counts(planes, 3, bins),
        planes.new_empty(frames, down * across, 8),
    )
    by_column = planes.new_empty(frames, down, width - 3)
    by_row = planes.new_empty(frames, across, height - 3)
    numbers = height, width, down, across, flat, smooth, sharp, bins // 2
    tile = {"ROWS": _ROWS, "COLUMNS": _COLUMNS, "num_warps": 8}
    launch(
        _statistics,
        frames * down * across,
        planes,
        counts,
        sums,
        by_column,
        by_row,
        *numbers,
        **tile,
        **histogram,
    )
    moments, above = central_moments(sums[..., :6]), sums[..., 6:].sum(1)
    return counts[..., :bins].float(), moments, above, by_column.sum(1), by_row.sum(1)


@triton.jit
def _dct(a: Value, b: Value, c: Value, d: Value) -> Any:
    """Twice the orthonormal one."""
    outer, inner, wide, near = a + d, b + c, a - d, b - c
    return (
        outer + inner,
        wide * 1.3065630 + near * 0.5411961,
        outer - inner,
        wide * 0.5411961 - near * 1.3065630,
    )


@triton.jit
def _down(at: Value, width: Value, inside: Value) -> Any:
    a, b = tl.load(at, inside, 0.0), tl.load(at + width, inside, 0.0)
    return _dct(a, b, tl.load(at + 2 * width, inside, 0.0), tl.load(at + 3 * width, inside, 0.0))


@kernel
def _statistics(
    planes: Value,
    counts: Value,
    sums: Value,
    by_column: Value,
    by_row: Value,
    height: Value,
    width: Value,
    down: Value,
    across: Value,
    flat: Value,
    smooth: Value,
    sharp: Value,
    zero: Value,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
    ROOM: tl.constexpr,
    IS_SMALL: tl.constexpr,
) -> None:
    plane, i, j = find_tile(down, across)
    y, x = places(i * ROWS, j * COLUMNS, ROWS, COLUMNS)
    at, inside = (
        planes + plane * height * width + (y * width + x),
        (y < height - 3) & (x < width - 3),
    )
    p0, p1, p2, p3 = _down(at, width, inside)
    q0, q1, q2, q3 = _down(at + 1, width, inside)
    r0, r1, r2, r3 = _down(at + 2, width, inside)
    s0, s1, s2, s3 = _down(at + 3, width, inside)
    _, c2, c3, c4 = _dct(p0, q0, r0, s0)
    c5, c6, c7, c8 = _dct(p1, q1, r1, s1)
    c9, c10, c11, c12 = _dct(p2, q2, r2, s2)
    c13, c14, c15, c16 = _dct(p3, q3, r3, s3)
    b5, b6 = tl.abs(c2) + tl.abs(c3) + tl.abs(c4), tl.abs(c5) + tl.abs(c9) + tl.abs(c13)
    energy = b5 + b6 + tl.abs(c6) + tl.abs(c7) + tl.abs(c8) + tl.abs(c10) + tl.abs(c11)
    energy += tl.abs(c12) + tl.abs(c14) + tl.abs(c15) + tl.abs(c16)
    b1 = energy * (255 / 4)
    inverse = 1 / tl.where(b1 > flat, energy, float("inf"))
    b3, b4 = c3 + c7 + c9 + c10 + c11, c4 + c8 + c12 + c13 + c14 + c15 + c16
    own = counts + plane * 3 * ROOM
    count(own, (c2 + c5 + c6) * inverse * zero, inside, zero, ROOM, IS_SMALL)
    count(own + ROOM, b3 * inverse * zero, inside, zero, ROOM, IS_SMALL)
    count(own + 2 * ROOM, b4 * inverse * zero, inside, zero, ROOM, IS_SMALL)

    out = sums + tl.program_id(0).to(tl.int64) * 8
    store_moments(out, b1, inside)
    tl.store(out + 6, tl.sum((b1 > smooth).to(tl.float32)))
    tl.store(out + 7, tl.sum((b1 > sharp).to(tl.float32)))
    vertical, horizontal = tl.sum(b5 * inverse, 0)[None, :], tl.sum(b6 * inverse, 1)[:, None]
    tl.store(by_column + (plane * down + i) * (width - 3) + x, vertical, x < width - 3)
    tl.store(by_row + (plane * across + j) * (height - 3) + y, horizontal, y < height - 3)
