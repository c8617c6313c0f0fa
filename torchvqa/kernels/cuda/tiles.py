"""Launching a kernel over the tiles of planes, and the sums over a tile that kernels share.

Planes are dense float32. A plane's start is a 64-bit offset, and places within it are 32-bit. Each
tile writes its own float sums, which torch then adds up; only integers are added atomically.
"""

from typing import Any, TypeAlias

import torch
import triton
import triton.language as tl
from torch import Tensor

from torchvqa.ops.color import from_codes

Value: TypeAlias = tl.tensor  # A pointer, a number or a tile.

# Left to itself, NVIDIA's assembler spills a few values of some kernels to save registers.
MORE_REGISTERS = {} if torch.version.hip else {"maxnreg": 168}

_MOST_BINS_IN_REGISTERS = 512


def kernel(function: Any) -> Any:
    """Decorates what is launched. One build serves every size and address, and so its trial too.

    Triton would otherwise build again for each mix of arguments that are 1 or multiples of 16.
    """
    varying = [name for name, kind in function.__annotations__.items() if kind is Value]
    return triton.jit(function, do_not_specialize=varying)


def launch(kernel: Any, programs: int, *arguments: Any, **constants: Any) -> None:
    """Every kernel starts here, where the benchmark counts its bytes."""
    kernel[(programs,)](*arguments, **constants)


def dense(planes: Tensor) -> Tensor:
    return from_codes(planes).contiguous()


def tile_counts(height: int, width: int, rows: int, columns: int) -> tuple[int, int]:
    return triton.cdiv(height, rows), triton.cdiv(width, columns)


def new_counts(like: Tensor, histograms: int, bins: int) -> tuple[Tensor, dict[str, Any]]:
    """Zeros for `count`, and its constants. There are more bins than asked for."""
    room = triton.next_power_of_2(bins + 1)
    counts = like.new_zeros(len(like), histograms, room, dtype=torch.int32)
    return counts, {"ROOM": room, "IS_SMALL": room <= _MOST_BINS_IN_REGISTERS}


def central_moments(tiles: Tensor) -> Tensor:
    """From ``(..., tiles, 6)`` of `store_moments` to the mean and the even central moments."""
    size, centre, first, second, third, fourth = tiles.double().unbind(-1)
    count = size.sum(-1)
    mean = (centre * size + first).sum(-1) / count
    d = centre - mean[..., None]
    variance = (second + d * (2 * first + d * size)).sum(-1)
    peak = (fourth + d * (4 * third + d * (6 * second + d * (4 * first + d * size)))).sum(-1)
    return torch.stack([mean, variance / count, peak / count], -1).float()


@triton.jit
def find_tile(down: Value, across: Value) -> Any:
    """This program's plane, and its row and column among that plane's tiles."""
    index = tl.program_id(0)
    return (index // (down * across)).to(tl.int64), index // across % down, index % across


@triton.jit
def places(top: Value, left: Value, ROWS: tl.constexpr, COLUMNS: tl.constexpr) -> Any:
    return top + tl.arange(0, ROWS)[:, None], left + tl.arange(0, COLUMNS)[None, :]


@triton.jit
def load_repeated(plane: Value, y: Value, x: Value, height: Value, width: Value) -> Value:
    """Past an edge, the edge repeats."""
    y, x = tl.minimum(tl.maximum(y, 0), height - 1), tl.minimum(tl.maximum(x, 0), width - 1)
    return tl.load(plane + y * width + x)


@triton.jit
def mirrored(index: Value, length: Value) -> Value:
    """Reflect about the first and the last sample, once."""
    return tl.maximum(length - 1 - tl.abs(length - 1 - tl.abs(index)), 0)


@triton.jit
def band_matrix(taps: Value, SIZE: tl.constexpr, ROWS: tl.constexpr) -> Value:
    """Its product with a tile filters the tile down. The last ``SIZE - 1`` rows are incomplete."""
    gap = tl.arange(0, ROWS)[None, :] - tl.arange(0, ROWS)[:, None]
    return tl.load(taps + gap, mask=(gap >= 0) & (gap < SIZE), other=0.0)


@triton.jit
def product(a: Value, b: Value) -> Value:
    """Of matrices, in full float32."""
    return tl.dot(a, b, input_precision="ieee")


@triton.jit
def rounded(values: Value) -> Value:
    """To the nearest whole number, or the even one, for values under 2²²."""
    return values + 12582912.0 - 12582912.0


@triton.jit
def in_steps(values: Value, STEPS: tl.constexpr) -> Value:
    """Round half up to multiples of ``1 / STEPS``, a power of two."""
    return tl.floor(values * STEPS + 0.5) * (1 / STEPS)


@triton.jit
def count(
    counts: Value,
    values: Value,
    inside: Value,
    zero: Value,
    ROOM: tl.constexpr,
    IS_SMALL: tl.constexpr,
) -> None:
    """Add each value to the nearest of ``2 * zero + 1`` bins. A NaN is counted in the first."""
    nearest = rounded(values)
    nearest = tl.where(nearest > -zero, tl.minimum(nearest, zero), -zero).to(tl.int32) + zero
    if IS_SMALL:
        found = tl.histogram(tl.ravel(tl.where(inside, nearest, ROOM - 1)), ROOM)
        tl.atomic_add(counts + tl.arange(0, ROOM), found, mask=found > 0, sem="relaxed")
    else:
        tl.atomic_add(counts + nearest, 1, mask=inside, sem="relaxed")


@triton.jit
def store_moments(out: Value, values: Value, inside: Value) -> None:
    """How many values there are, a centre near their mean, and the sums of four powers about it."""
    size = tl.sum(inside.to(tl.float32))
    centre = tl.sum(tl.where(inside, values, 0.0)) / size
    gap = tl.where(inside, values - centre, 0.0)
    square = gap * gap
    tl.store(out, size)
    tl.store(out + 1, centre)
    tl.store(out + 2, tl.sum(gap))
    tl.store(out + 3, tl.sum(square))
    tl.store(out + 4, tl.sum(square * gap))
    tl.store(out + 5, tl.sum(square * square))
