"""PVI's sums over 4×4 cells. A tile has a cell in each row, and that cell's pixels along it."""

from typing import Any

import triton
import triton.language as tl
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.kernels.cuda.ssim import ssim_map
from torchvqa.kernels.cuda.tiles import (
    MORE_REGISTERS,
    Value,
    dense,
    kernel,
    launch,
    load_repeated,
    tile_counts,
)
from torchvqa.ops.statistics.cells import CELL, WINDOW
from torchvqa.ops.statistics.ssim import K1

_CELLS = 32


def cell_sums(*planes: Tensor, least: float, constant: float, alpha: float, beta: float) -> Tensor:
    planes, (count, height, width) = tuple(map(dense, planes)), planes[0].shape
    wide = (pad(planes[i], (WINDOW // 2,) * 4, mode="replicate") for i in (1, 4))
    structure = ssim_map(
        *wide, taps=[1 / WINDOW] * WINDOW, k1=K1, k2=constant**0.5, luminance=False
    )
    out = structure.new_empty(count, 6, *tile_counts(height, width, CELL, CELL))
    programs = triton.cdiv(out.shape[2] * out.shape[3], _CELLS)
    numbers = height, width, programs, least, constant
    launch(
        _sums,
        count * programs,
        *planes,
        structure,
        out,
        *numbers,
        ALPHA=alpha,
        BETA=beta,
        CELLS=_CELLS,
        num_warps=8,
        **MORE_REGISTERS,
    )
    return out


@triton.jit
def _gradient(
    before: Value, middle: Value, after: Value, y: Value, x: Value, height: Value, width: Value
) -> Any:
    """Sobel's: across, down and through time."""
    across = tl.zeros(y.shape, tl.float32)
    down, change = across, across
    for point in range(9):
        u, v = point // 3 - 1, point % 3 - 1
        a = load_repeated(before, y + u, x + v, height, width)
        c = load_repeated(after, y + u, x + v, height, width)
        mean = (a + c) / 4 + load_repeated(middle, y + u, x + v, height, width) / 2
        by_row, by_column = 0.5 - 0.25 * u * u, 0.5 - 0.25 * v * v
        across += mean * (by_row * v)
        down += mean * (by_column * u)
        change += (c - a) * (by_row * by_column)
    return across, down, change


@triton.jit
def _raised(values: Value, EXPONENT: tl.constexpr) -> Value:
    if EXPONENT == 1:
        found = values
    elif EXPONENT == 2:
        found = values * values
    else:
        found = tl.exp2(EXPONENT * tl.log2(tl.abs(values)))
        if EXPONENT % 1 != 0:
            found = tl.where(values < 0, 0.0, found)
        elif EXPONENT % 2 != 0:
            found = tl.where(values < 0, -found, found)
    return found


@kernel
def _sums(
    before: Value,
    video: Value,
    after: Value,
    its_before: Value,
    reference: Value,
    its_after: Value,
    structure: Value,
    out: Value,
    height: Value,
    width: Value,
    programs: Value,
    least: Value,
    constant: Value,
    ALPHA: tl.constexpr,
    BETA: tl.constexpr,
    CELLS: tl.constexpr,
) -> None:
    plane, pixel = (tl.program_id(0) // programs).to(tl.int64), tl.arange(0, 16)[None, :]
    cell, columns = tl.program_id(0) % programs * CELLS + tl.arange(0, CELLS), (width + 3) // 4
    y, x = (cell // columns * 4)[:, None] + pixel // 4, (cell % columns * 4)[:, None] + pixel % 4
    start, inside = plane * height * width, (y < height) & (x < width)
    a0, a1, a2 = _gradient(before + start, video + start, after + start, y, x, height, width)
    b0, b1, b2 = _gradient(
        its_before + start, reference + start, its_after + start, y, x, height, width
    )
    square_a, square_b = a0 * a0 + a1 * a1 + a2 * a2, b0 * b0 + b1 * b1 + b2 * b2
    both = tl.sqrt_rn(square_a * square_b)
    length = (2 * both + constant) / (square_a + square_b + constant)
    direction = (a0 * b0 + a1 * b1 + a2 * b2 + constant) / (both + constant)
    at = start + (y * width + x)
    alike = _raised(length, ALPHA) * _raised(direction, BETA) * tl.load(structure + at, inside, 0.0)
    salient = (inside & (tl.maximum(square_a, square_b) > least)).to(tl.float32)
    own, theirs = tl.load(video + at, inside, 0.0), tl.load(reference + at, inside, 0.0)
    cells = (height + 3) // 4 * columns
    sums, exists = out + 6 * plane * cells + cell, cell < cells
    tl.store(sums, tl.sum(salient, 1), exists)
    tl.store(sums + cells, tl.sum((1 - alike) * salient, 1), exists)
    tl.store(sums + 2 * cells, tl.sum(own, 1), exists)
    tl.store(sums + 3 * cells, tl.sum(theirs, 1), exists)
    tl.store(sums + 4 * cells, tl.sum(tl.abs(own - theirs), 1), exists)
    tl.store(sums + 5 * cells, tl.min(tl.abs(own - theirs), 1), exists)
