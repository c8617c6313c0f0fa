"""The Laplacian pyramid's statistics: one launch for each step up or down, and each band."""

from functools import partial

import torch
import triton
import triton.language as tl
from torch import Tensor

from torchvqa.kernels.cuda.ssim import mean_ssim, share_alike
from torchvqa.kernels.cuda.tiles import (
    Value,
    central_moments,
    count,
    dense,
    find_tile,
    kernel,
    launch,
    mirrored,
    new_counts,
    places,
    store_moments,
    tile_counts,
)
from torchvqa.ops.statistics.ssim import K1, K2

_TILE = {"ROWS": 16, "COLUMNS": 64, "num_warps": 8}


def pyramid_statistics(
    planes: Tensor, *, scale: float, window: int, above: float, compare: bool
) -> tuple[Tensor, ...]:
    levels = [planes := dense(planes)]
    for _ in range(4):
        levels.append(_reduced(levels[-1]))
    fine, coarse = (_expanded(levels[i + 1], levels[i], is_band=True) for i in (0, 3))
    for level in reversed(levels[:3]):
        coarse = _expanded(coarse, level)
    counts, moments = zip(*map(partial(_of_band, scale=scale), (fine, coarse)), strict=True)
    alike = planes.new_zeros(len(planes), 2)
    if compare:
        low = levels[4]
        for level in reversed(levels[:4]):
            low = _expanded(low, level)
        ssim = {"taps": [1 / window] * window, "k1": K1, "k2": K2, "luminance": True}
        found = mean_ssim(fine, coarse, **ssim), share_alike(planes, low, above=above, **ssim)
        alike = torch.stack(found, 1)
    return torch.cat(counts, 1).float(), central_moments(torch.stack(moments, 1)), alike


def _tiles(planes: Tensor) -> tuple[int, int, int]:
    down, across = tile_counts(planes.shape[1], planes.shape[2], _TILE["ROWS"], _TILE["COLUMNS"])
    return len(planes) * down * across, down, across


def _reduced(planes: Tensor) -> Tensor:
    out = planes.new_empty(len(planes), *((side + 1) // 2 for side in planes.shape[1:]))
    programs, *grid = _tiles(out)
    launch(_reduce, programs, planes, out, *planes.shape[1:], *grid, **_TILE)
    return out


def _expanded(small: Tensor, level: Tensor, *, is_band: bool = False) -> Tensor:
    """To the size of a level; as a band, what that level has more."""
    out, (programs, *grid) = torch.empty_like(level), _tiles(level)
    launch(
        _expand, programs, small, level if is_band else None, out, *level.shape[1:], *grid, **_TILE
    )
    return out


def _of_band(band: Tensor, scale: float) -> tuple[Tensor, Tensor]:
    zero, (programs, *grid) = round(scale), _tiles(band)
    (counts, histogram), moments = new_counts(band, 1, 2 * zero + 1), band.new_empty(programs, 6)
    launch(
        _statistics,
        programs,
        band,
        counts,
        moments,
        *band.shape[1:],
        *grid,
        scale,
        zero,
        **_TILE,
        **histogram,
    )
    return counts[..., : 2 * zero + 1], moments.view(len(band), -1, 6)


@triton.jit
def _tap(gap: Value) -> Value:
    return tl.where(
        gap == 0,
        6 / 16,
        tl.where(tl.abs(gap) == 1, 4 / 16, tl.where(tl.abs(gap) == 2, 1 / 16, 0.0)),
    )


@kernel
def _reduce(
    planes: Value,
    out: Value,
    height: Value,
    width: Value,
    down: Value,
    across: Value,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
) -> None:
    plane, i, j = find_tile(down, across)
    y, x = places(i * ROWS, j * COLUMNS, ROWS, COLUMNS)
    rows, columns, sums = (height + 1) // 2, (width + 1) // 2, tl.zeros((ROWS, COLUMNS), tl.float32)
    for u in range(-2, 3):
        row = planes + plane * height * width + mirrored(2 * y + u, height) * width
        for v in range(-2, 3):
            sums += _tap(u) * _tap(v) * tl.load(row + mirrored(2 * x + v, width))
    tl.store(out + plane * rows * columns + (y * columns + x), sums, (y < rows) & (x < columns))


@kernel
def _expand(
    small: Value,
    level: Value,
    out: Value,
    height: Value,
    width: Value,
    down: Value,
    across: Value,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
) -> None:
    """Only the taps that meet a sample, and not a zero between two, are taken."""
    plane, i, j = find_tile(down, across)
    y, x = places(i * ROWS, j * COLUMNS, ROWS, COLUMNS)
    rows, columns, sums = (height + 1) // 2, (width + 1) // 2, tl.zeros((ROWS, COLUMNS), tl.float32)
    for u in range(-2, 3, 2):
        row = small + plane * rows * columns + mirrored(y - y % 2 + u, height) // 2 * columns
        for v in range(-2, 3, 2):
            weight = 4 * _tap(u - y % 2) * _tap(v - x % 2)
            sums += weight * tl.load(row + mirrored(x - x % 2 + v, width) // 2)
    at, inside = plane * height * width + (y * width + x), (y < height) & (x < width)
    if level is not None:
        sums = tl.load(level + at, inside) - sums
    tl.store(out + at, sums, inside)


@kernel
def _statistics(
    band: Value,
    counts: Value,
    moments: Value,
    height: Value,
    width: Value,
    down: Value,
    across: Value,
    scale: Value,
    zero: Value,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
    ROOM: tl.constexpr,
    IS_SMALL: tl.constexpr,
) -> None:
    plane, i, j = find_tile(down, across)
    y, x = places(i * ROWS, j * COLUMNS, ROWS, COLUMNS)
    inside = (y < height) & (x < width)
    values = tl.load(band + plane * height * width + (y * width + x), inside, 0.0)
    count(counts + plane * ROOM, values * scale, inside, zero, ROOM, IS_SMALL)
    store_moments(moments + tl.program_id(0).to(tl.int64) * 6, values, inside)
