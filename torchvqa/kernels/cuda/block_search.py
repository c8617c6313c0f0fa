"""The three-step search. A program takes a few blocks, each as one row of a tile."""

import triton
import triton.language as tl
from torch import Tensor

from torchvqa.kernels.cuda.tiles import Value, dense, kernel, launch, rounded
from torchvqa.ops.motion.block_search import STEPS

_PIXELS = 1024  # In a tile.


def three_step_search(
    first: Tensor, second: Tensor, *, block: int, step: int, raster_ties: bool = False
) -> Tensor:
    first, second, (count, height, width) = dense(first), dense(second), first.shape
    out = first.new_empty(count, 2, height // block, width // block)
    area = triton.next_power_of_2(block * block)
    blocks = max(1, _PIXELS // area)
    programs = triton.cdiv(out.shape[2] * out.shape[3], blocks)
    constants = {
        "SIDE": block,
        "AREA": area,
        "BLOCKS": blocks,
        "STEP": step,
        "RASTER_TIES": int(raster_ties),
        "TURNS": step.bit_length() + 1,
    }
    # A fused multiply-add would round some pixels to other steps than the definition does.
    launch(
        _search,
        count * programs,
        first,
        second,
        out,
        height,
        width,
        programs,
        **constants,
        STEPS=STEPS,
        enable_fp_fusion=False,
    )
    return out


@triton.jit
def _error(
    own: Value,
    frame: Value,
    top: Value,
    left: Value,
    height: Value,
    width: Value,
    SIDE: tl.constexpr,
    AREA: tl.constexpr,
    STEPS: tl.constexpr,
) -> Value:
    pixel = tl.arange(0, AREA)[None, :]
    fits = (top >= 0) & (left >= 0) & (top + SIDE <= height) & (left + SIDE <= width)
    at = frame + (top * width + left)[:, None] + (pixel // SIDE * width + pixel % SIDE)
    theirs = rounded(tl.load(at, fits[:, None] & (pixel < SIDE * SIDE), 0.0) * STEPS)
    return tl.where(fits, tl.sum(tl.abs(theirs - own), 1), float("inf"))


@kernel
def _search(
    first: Value,
    second: Value,
    out: Value,
    height: Value,
    width: Value,
    programs: Value,
    SIDE: tl.constexpr,
    AREA: tl.constexpr,
    BLOCKS: tl.constexpr,
    STEP: tl.constexpr,
    RASTER_TIES: tl.constexpr,
    TURNS: tl.constexpr,
    STEPS: tl.constexpr,
) -> None:
    plane = (tl.program_id(0) // programs).to(tl.int64)
    index, pixel = (
        tl.program_id(0) % programs * BLOCKS + tl.arange(0, BLOCKS),
        tl.arange(0, AREA)[None, :],
    )
    blocks, frame = (height // SIDE) * (width // SIDE), second + plane * height * width
    top, left = index // (width // SIDE) * SIDE, index % (width // SIDE) * SIDE
    at = (
        first
        + plane * height * width
        + (top * width + left)[:, None]
        + (pixel // SIDE * width + pixel % SIDE)
    )
    own = rounded(tl.load(at, (index < blocks)[:, None] & (pixel < SIDE * SIDE), 0.0) * STEPS)
    best = _error(own, frame, top, left, height, width, SIDE, AREA, STEPS)
    down = tl.zeros((BLOCKS,), tl.int32)
    right, size = down, down
    for turn in range(TURNS):
        # The first two turns both start from the block's own place: near points, then far.
        y, x = tl.where(turn > 1, down, 0), tl.where(turn > 1, right, 0)
        distance = tl.where(turn > 1, size, tl.where(turn == 1, STEP, 1))
        size = tl.where(turn > 1, size // 2, size)
        for neighbour in range(8):
            point = neighbour + neighbour // 4
            to_y, to_x = y + (point // 3 - 1) * distance, x + (point % 3 - 1) * distance
            error = _error(own, frame, top + to_y, left + to_x, height, width, SIDE, AREA, STEPS)
            is_unmoved = (down == y) & (right == x) & (turn != 1)
            wins = (error < best) | ((error == best) & is_unmoved & (neighbour < 4 * RASTER_TIES))
            best, size = (
                tl.where(wins, error, best),
                tl.where(wins, tl.where(turn == 0, 1, distance // 2), size),
            )
            down, right = tl.where(wins, to_y, down), tl.where(wins, to_x, right)
    tl.store(out + 2 * plane * blocks + index, down.to(tl.float32), index < blocks)
    tl.store(out + (2 * plane + 1) * blocks + index, right.to(tl.float32), index < blocks)
