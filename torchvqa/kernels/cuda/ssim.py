"""SSIM as a mean or as a map, and its gradient.

A tile is filtered across by loading it once for each tap, which the cache serves, and down by a
product with a banded matrix. The gradient takes two launches, with three maps of slopes between.
"""

from collections.abc import Sequence
from typing import Any

import triton.language as tl
from torch import Tensor

from torchvqa.kernels.cuda.tiles import (
    Value,
    band_matrix,
    dense,
    find_tile,
    kernel,
    launch,
    places,
    product,
    tile_counts,
)
from torchvqa.ops.filters.separable import taps_on_device

_COLUMNS = 32
_SUM, _COUNT, _MAP, _SLOPES = (tl.constexpr(number) for number in range(4))


def mean_ssim(x: Tensor, y: Tensor, **constants: Any) -> Tensor:
    return 1 - _mean(x, y, _SUM, 0.0, **constants)


def share_alike(x: Tensor, y: Tensor, *, above: float, **constants: Any) -> Tensor:
    """The share of the positions whose SSIM is above a threshold."""
    return _mean(x, y, _COUNT, above, **constants)


def ssim_map(x: Tensor, y: Tensor, **constants: Any) -> Tensor:
    x, y = dense(x), dense(y)
    out = x.new_empty(len(x), *_positions(x, constants["taps"]))
    _run(x, y, None, out, _MAP, 0.0, **constants)
    return out


def ssim_gradient(x: Tensor, y: Tensor, weights: Tensor, **constants: Any) -> Tensor:
    x, y, taps = dense(x), dense(y), constants["taps"]
    slopes, out = x.new_empty(len(x), 3, *_positions(x, taps)), x.new_empty(x.shape)
    _run(x, y, weights.expand_as(slopes[:, 0]), slopes, _SLOPES, 0.0, **constants)
    tile, (down, across) = _tiling(x.shape[1], x.shape[2], taps)
    arguments = x, y, slopes, taps_on_device(taps, x), out, *x.shape[1:], down, across
    launch(_spread_back, len(x) * down * across, *arguments, **tile)
    return out


def _positions(x: Tensor, taps: Sequence[float]) -> tuple[int, int]:
    return x.shape[1] - len(taps) + 1, x.shape[2] - len(taps) + 1


def _tiling(
    height: int, width: int, taps: Sequence[float]
) -> tuple[dict[str, int], tuple[int, int]]:
    rows = 32 if len(taps) <= 17 else 64
    tile = {"SIZE": len(taps), "ROWS": rows, "COLUMNS": _COLUMNS, "num_warps": rows // 4}
    return tile, tile_counts(height, width, rows - len(taps) + 1, _COLUMNS)


def _mean(x: Tensor, y: Tensor, mode: Any, above: float, **constants: Any) -> Tensor:
    x, y, (rows, columns) = dense(x), dense(y), _positions(x, constants["taps"])
    sums = x.new_empty(len(x), *_tiling(rows, columns, constants["taps"])[1])
    _run(x, y, None, sums, mode, above, **constants)
    return sums.sum((1, 2)) / (rows * columns)


def _run(
    x: Tensor,
    y: Tensor,
    weights: Tensor | None,
    out: Tensor,
    mode: Any,
    above: float,
    *,
    taps: Sequence[float],
    k1: float,
    k2: float,
    luminance: bool,
) -> None:
    tile, (down, across) = _tiling(*_positions(x, taps), taps)
    strides = (0, 0, 0) if weights is None else weights.stride()
    tensors = x, y, weights, taps_on_device(taps, x), out
    numbers = *x.shape[1:], down, across, *strides, k1**2, k2**2, above
    launch(
        _similarity,
        len(x) * down * across,
        *tensors,
        *numbers,
        MODE=mode.value,
        LUMINANCE=luminance,
        **tile,
    )


@kernel
def _similarity(
    first: Value,
    second: Value,
    weights: Value,
    taps: Value,
    out: Value,
    height: Value,
    width: Value,
    down: Value,
    across: Value,
    by_plane: Value,
    by_row: Value,
    by_column: Value,
    c1: Value,
    c2: Value,
    above: Value,
    MODE: tl.constexpr,
    LUMINANCE: tl.constexpr,
    SIZE: tl.constexpr,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
) -> None:
    plane, i, j = find_tile(down, across)
    y, x = places(i * (ROWS - SIZE + 1), j * COLUMNS, ROWS, COLUMNS)
    rows, columns = height - SIZE + 1, width - SIZE + 1
    at, is_read = plane * height * width + (y * width + x), (y < height) & (x < columns)
    s = tl.zeros((ROWS, COLUMNS), tl.float32)
    d, square_s, square_d = s, s, s
    for k in range(SIZE):
        a, b = tl.load(first + at + k, is_read, 0.0), tl.load(second + at + k, is_read, 0.0)
        tap = tl.load(taps + k)
        s, square_s = s + tap * (a + b), square_s + tap * (a + b) * (a + b)
        d, square_d = d + tap * (a - b), square_d + tap * (a - b) * (a - b)
    band = band_matrix(taps, SIZE, ROWS)
    s, d = product(band, s), product(band, d)
    spread_d = product(band, square_d) - d * d
    spread = product(band, square_s) - s * s + spread_d + 2 * c2
    structure, level = 1 - 2 * spread_d / spread, s * s + d * d + 2 * c1
    luminance = 1 - 2 * d * d / level if LUMINANCE else 1.0
    similarity = structure * luminance

    inside = (tl.arange(0, ROWS)[:, None] <= ROWS - SIZE) & (y < rows) & (x < columns)
    if MODE == _SUM:  # The shortfall from 1 is small, so its sum keeps more digits.
        tl.store(out + tl.program_id(0), tl.sum(tl.where(inside, 1 - similarity, 0.0)))
    elif MODE == _COUNT:
        tl.store(out + tl.program_id(0), tl.sum((inside & (similarity > above)).to(tl.float32)))
    elif MODE == _MAP:
        tl.store(out + plane * rows * columns + (y * columns + x), similarity, inside)
    else:
        given = weights + plane * by_plane + y.to(tl.int64) * by_row + x.to(tl.int64) * by_column
        weight = 2 * tl.load(given, inside, 0.0)
        by_spread = weight * luminance / spread
        by_s, by_d = by_spread * (1 - structure), -by_spread * (1 + structure)
        means = -s * by_s - d * by_d
        if LUMINANCE:
            means += weight * structure / level * (s * (1 - luminance) - d * (1 + luminance))
        slopes = out + 3 * plane * rows * columns + (y * columns + x)
        tl.store(slopes, means, inside)
        tl.store(slopes + rows * columns, by_s, inside)
        tl.store(slopes + 2 * rows * columns, by_d, inside)


@kernel
def _spread_back(
    first: Value,
    second: Value,
    slopes: Value,
    taps: Value,
    out: Value,
    height: Value,
    width: Value,
    down: Value,
    across: Value,
    SIZE: tl.constexpr,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
) -> None:
    """The same filter, whose taps are symmetric, at every position that touches the slopes."""
    plane, i, j = find_tile(down, across)
    y, x = places(i * (ROWS - SIZE + 1), j * COLUMNS, ROWS, COLUMNS)
    rows, columns, top = height - SIZE + 1, width - SIZE + 1, y - SIZE + 1
    means = tl.zeros((ROWS, COLUMNS), tl.float32)
    by_s, by_d = means, means
    for k in range(SIZE):
        at = slopes + 3 * plane * rows * columns + (top * columns + x - k)
        is_read, tap = (top >= 0) & (top < rows) & (x >= k) & (x - k < columns), tl.load(taps + k)
        means += tap * tl.load(at, is_read, 0.0)
        by_s += tap * tl.load(at + rows * columns, is_read, 0.0)
        by_d += tap * tl.load(at + 2 * rows * columns, is_read, 0.0)
    band, pixels = band_matrix(taps, SIZE, ROWS), plane * height * width + (y * width + x)
    inside = (tl.arange(0, ROWS)[:, None] <= ROWS - SIZE) & (y < height) & (x < width)
    a, b = tl.load(first + pixels, inside, 0.0), tl.load(second + pixels, inside, 0.0)
    found = product(band, means) + (a + b) * product(band, by_s) + (a - b) * product(band, by_d)
    tl.store(out + pixels, found, inside)
