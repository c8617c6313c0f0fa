"""ADM. A launch stores a wavelet level as ``(N, 4, h, w)``, and one compares it."""

from typing import Any

import torch
import triton
import triton.language as tl
from torch import Tensor

from torchvqa.kernels.cuda.tiles import (
    MORE_REGISTERS,
    Value,
    dense,
    find_tile,
    in_steps,
    kernel,
    launch,
    places,
    tile_counts,
)
from torchvqa.ops.filters.separable import taps_on_device
from torchvqa.ops.vmaf.adm import HIGH, LOW, SAME_DIRECTION, SENSITIVITIES, margin

_TILE = {"ROWS": 8, "COLUMNS": 64, "num_warps": 8}
_SAME_DIRECTION = tl.constexpr(SAME_DIRECTION)


def adm_sums(videos: Tensor, reference: Tensor, *, limit: float) -> Tensor:
    levels, found = [dense(videos)[:, None], dense(reference)[:, None]], []
    for level, weights in enumerate(SENSITIVITIES):
        levels = [_transformed(each, level) for each in levels]
        count, _, height, width = levels[0].shape
        top, left = margin(height), margin(width)
        down, across = tile_counts(
            height - 2 * top, width - 2 * left, _TILE["ROWS"], _TILE["COLUMNS"]
        )
        sums = levels[0].new_empty(count, down * across, 2, 3)
        numbers = len(reference), height, width, top, left, down, across, *weights, limit
        launch(_compare, count * down * across, *levels, sums, *numbers, **_TILE, **MORE_REGISTERS)
        found.append(sums.sum(1))
    return torch.stack(found, 1)


def _transformed(level: Tensor, number: int) -> Tensor:
    count, bands, height, width = level.shape
    out = level.new_empty(count, 4, (height + 1) // 2, (width + 1) // 2)
    down, across = tile_counts(out.shape[2], out.shape[3], _TILE["ROWS"], _TILE["COLUMNS"])
    tensors = level[:, 0], taps_on_device(LOW + HIGH, level), out
    launch(
        _wavelet,
        count * down * across,
        *tensors,
        height,
        width,
        down,
        across,
        BANDS=bands,
        IS_FIRST=number == 0,
        **_TILE,
    )
    return out


@triton.jit
def _inside(index: Value, length: Value) -> Value:
    """Mirrored about the first sample, and about the far edge."""
    return tl.maximum(tl.minimum(tl.abs(index), 2 * length - 1 - index), 0)


@kernel
def _wavelet(
    planes: Value,
    taps: Value,
    out: Value,
    height: Value,
    width: Value,
    down: Value,
    across: Value,
    BANDS: tl.constexpr,
    IS_FIRST: tl.constexpr,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
) -> None:
    plane, i, j = find_tile(down, across)
    y, x = places(i * ROWS, j * COLUMNS, ROWS, COLUMNS)
    rows, columns, zeros = (
        (height + 1) // 2,
        (width + 1) // 2,
        tl.zeros((ROWS, COLUMNS), tl.float32),
    )
    a, b, c, d = zeros, zeros, zeros, zeros
    for v in range(4):
        column, low, high = (
            planes + plane * BANDS * height * width + _inside(2 * x + v - 1, width),
            zeros,
            zeros,
        )
        for u in range(4):
            pixels = tl.load(column + _inside(2 * y + u - 1, height) * width)
            if IS_FIRST:
                pixels = in_steps(pixels * 255, 256) - 128
            low, high = low + tl.load(taps + u) * pixels, high + tl.load(taps + 4 + u) * pixels
        if IS_FIRST:
            low, high = in_steps(low, 128), in_steps(high, 128)
        smooth, sharp = tl.load(taps + v), tl.load(taps + 4 + v)
        a, b, c, d = a + smooth * low, b + sharp * low, c + smooth * high, d + sharp * high
    if IS_FIRST:
        a, b, c, d = in_steps(a, 64), in_steps(b, 64), in_steps(c, 64), in_steps(d, 64)
    at, inside = out + 4 * plane * rows * columns + (y * columns + x), (y < rows) & (x < columns)
    tl.store(at, a, inside)
    tl.store(at + rows * columns, b, inside)
    tl.store(at + 2 * rows * columns, c, inside)
    tl.store(at + 3 * rows * columns, d, inside)


@triton.jit
def _restored(most: Value, theirs: Value) -> Value:
    return tl.minimum(tl.maximum(theirs, tl.minimum(most, 0.0)), tl.maximum(most, 0.0))


@triton.jit
def _split(
    theirs: Value, own: Value, area: Value, straight: Value, diagonal: Value, limit: Value
) -> Any:
    """What the three bands keep, and all that they add."""
    a, b, c = tl.load(own + area), tl.load(own + 2 * area), tl.load(own + 3 * area)
    d, e, f = tl.load(theirs + area), tl.load(theirs + 2 * area), tl.load(theirs + 3 * area)
    both, lengths = a * d + b * e, (a * a + b * b) * _SAME_DIRECTION * (d * d + e * e)
    gain = tl.where((both >= 0) & (both * both >= lengths), limit, 1.0)
    p, q, r = _restored(a * gain, d), _restored(b * gain, e), _restored(c * gain, f)
    return p, q, r, (tl.abs(d - p) + tl.abs(e - q)) * straight + tl.abs(f - r) * diagonal


@triton.jit
def _store_cubes(
    out: Value, kept: Value, own: Value, weight: Value, mask: Value, inside: Value
) -> None:
    seen, present = tl.abs(kept) * weight - mask, tl.abs(own) * weight
    tl.store(out, tl.sum(tl.where(inside & ~(seen < 0), seen * seen * seen, 0.0)))
    tl.store(out + 3, tl.sum(tl.where(inside, present * present * present, 0.0)))


@kernel
def _compare(
    videos: Value,
    reference: Value,
    out: Value,
    frames: Value,
    height: Value,
    width: Value,
    top: Value,
    left: Value,
    down: Value,
    across: Value,
    straight: Value,
    diagonal: Value,
    limit: Value,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
) -> None:
    plane, i, j = find_tile(down, across)
    y, x = places(top + i * ROWS, left + j * COLUMNS, ROWS, COLUMNS)
    area = height * width
    theirs, own = videos + 4 * plane * area, reference + 4 * (plane % frames) * area
    at = _inside(y, height) * width + _inside(x, width)
    p, q, r, mask = _split(theirs + at, own + at, area, straight, diagonal, limit)
    for point in range(9):
        near = _inside(y + point // 3 - 1, height) * width + _inside(x + point % 3 - 1, width)
        mask += _split(theirs + near, own + near, area, straight, diagonal, limit)[3]
    inside, sums = (y < height - top) & (x < width - left), out + 6 * tl.program_id(0).to(tl.int64)
    _store_cubes(sums, p, tl.load(own + at + area), straight, mask / 30, inside)
    _store_cubes(sums + 1, q, tl.load(own + at + 2 * area), straight, mask / 30, inside)
    _store_cubes(sums + 2, r, tl.load(own + at + 3 * area), diagonal, mask / 30, inside)
