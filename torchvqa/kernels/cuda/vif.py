"""VIF. A tile is filtered down by loading it once for each tap, and across by a banded product.

That order is libvmaf's, which rounds the means in between. They are summed about their middle
sample, which keeps them exact where the picture is smooth.
"""

import triton
import triton.language as tl
from torch import Tensor

from torchvqa.kernels.cuda.tiles import (
    MORE_REGISTERS,
    Value,
    band_matrix,
    dense,
    find_tile,
    in_steps,
    kernel,
    launch,
    mirrored,
    places,
    product,
    tile_counts,
)
from torchvqa.ops.filters.separable import taps_on_device
from torchvqa.ops.vmaf.fixed_point import WINDOWS
from torchvqa.ops.vmaf.vif import NOISE

_ROWS, _COLUMNS = 32, 32
_NOISE = tl.constexpr(NOISE)


def information_sums(videos: Tensor, reference: Tensor, *, scale: int, limit: float) -> Tensor:
    pair, (count, height, width) = (dense(videos), dense(reference)), videos.shape
    taps = taps_on_device(WINDOWS[scale], pair[0])
    down, across = tile_counts(height, width, _ROWS, _COLUMNS - len(taps) + 1)
    sums, numbers = (
        pair[0].new_empty(count, down * across, 2),
        (len(reference), height, width, down, across),
    )
    tile = {"SIZE": len(taps), "ROWS": _ROWS, "COLUMNS": _COLUMNS, "num_warps": 8}
    launch(
        _information,
        count * down * across,
        *pair,
        taps,
        sums,
        *numbers,
        limit,
        **tile,
        **MORE_REGISTERS,
    )
    return sums.sum(1)


def decimated(planes: Tensor, *, scale: int) -> Tensor:
    planes = dense(planes)
    taps = taps_on_device(WINDOWS[scale], planes)
    count, height, width = planes.shape
    out, (down, across) = (
        planes.new_empty(count, height // 2, width // 2),
        tile_counts(height // 2, width // 2, _ROWS, _COLUMNS),
    )
    tile = {"SIZE": len(taps), "ROWS": _ROWS, "COLUMNS": _COLUMNS, "num_warps": 16}
    launch(
        _decimate,
        count * down * across,
        planes,
        taps,
        out,
        height,
        width,
        down,
        across,
        **tile,
        **MORE_REGISTERS,
    )
    return out


@triton.jit
def _levels(column: Value, y: Value, height: Value, width: Value) -> Value:
    return in_steps(tl.load(column + mirrored(y, height) * width) * 255, 256)


@kernel
def _information(
    videos: Value,
    reference: Value,
    taps: Value,
    out: Value,
    frames: Value,
    height: Value,
    width: Value,
    down: Value,
    across: Value,
    limit: Value,
    SIZE: tl.constexpr,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
) -> None:
    plane, i, j = find_tile(down, across)
    y, x = places(i * ROWS, j * (COLUMNS - SIZE + 1), ROWS, COLUMNS)
    column = mirrored(x - SIZE // 2, width)
    first = reference + plane % frames * height * width + column
    second = videos + plane * height * width + column
    middle, its_middle = _levels(first, y, height, width), _levels(second, y, height, width)
    mean = tl.zeros((ROWS, COLUMNS), tl.float32)
    its_mean, own, theirs, shared = mean, mean, mean, mean
    for k in range(SIZE):
        row, tap = y + k - SIZE // 2, tl.load(taps + k)
        a, b = _levels(first, row, height, width), _levels(second, row, height, width)
        mean, its_mean = mean + tap * (a - middle), its_mean + tap * (b - its_middle)
        own, theirs, shared = own + tap * (a * a), theirs + tap * (b * b), shared + tap * (a * b)
    band = tl.trans(band_matrix(taps, SIZE, COLUMNS))
    mean = product(middle + in_steps(mean, 256), band)
    its_mean = product(its_middle + in_steps(its_mean, 256), band)
    own, shared = product(own, band) - mean * mean, product(shared, band) - mean * its_mean
    theirs = product(theirs, band) - its_mean * its_mean
    theirs, signal = tl.where(theirs < 0, 0.0, theirs), tl.where(own < _NOISE, _NOISE, own)
    gain = tl.maximum(shared, 0.0) / signal
    noise, gain = tl.maximum(theirs - gain * shared, 0.0) + _NOISE, tl.minimum(gain, limit)
    bits = tl.log2(1 + gain * gain * signal / noise) * tl.where(theirs > 0, 1.0, theirs)
    kept = tl.where(own < _NOISE, 1 - theirs * (4 / 65025), bits)
    inside = (tl.arange(0, COLUMNS)[None, :] <= COLUMNS - SIZE) & (y < height) & (x < width)
    sums = out + 2 * tl.program_id(0).to(tl.int64)
    tl.store(sums, tl.sum(tl.where(inside, kept, 0.0)))
    tl.store(sums + 1, tl.sum(tl.where(inside, tl.log2(1 + signal / _NOISE), 0.0)))


@kernel
def _decimate(
    planes: Value,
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
    plane, i, j = find_tile(down, across)
    y, x = places(i * ROWS, j * COLUMNS, ROWS, COLUMNS)
    rows, columns, sums = height // 2, width // 2, tl.zeros((ROWS, COLUMNS), tl.float32)
    start = planes + plane * height * width
    centre = _levels(start + mirrored(2 * x, width), 2 * y, height, width)
    for v in range(SIZE):
        column = start + mirrored(2 * x + v - SIZE // 2, width)
        mean = tl.zeros((ROWS, COLUMNS), tl.float32)
        for u in range(SIZE):
            mean += tl.load(taps + u) * (
                _levels(column, 2 * y + u - SIZE // 2, height, width) - centre
            )
        sums += tl.load(taps + v) * in_steps(mean, 256)
    found = (centre + in_steps(sums, 256)) / 255
    tl.store(out + plane * rows * columns + (y * columns + x), found, (y < rows) & (x < columns))
