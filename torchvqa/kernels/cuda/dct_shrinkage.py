"""The fast denoiser. Each grid is one launch, and a tile's DCTs are block-diagonal products."""

import torch
import triton
import triton.language as tl
from torch import Tensor

from torchvqa.kernels.cuda.tiles import (
    Value,
    dense,
    find_tile,
    kernel,
    launch,
    load_repeated,
    places,
    product,
    tile_counts,
)
from torchvqa.ops.denoising.dct_shrinkage import GRIDS, knees
from torchvqa.ops.transforms.dct import dct_matrix
from torchvqa.runtime.constants import constant

_SIDE = 16


def shrink_noise(before: Tensor, middle: Tensor, after: Tensor, *, sigma: float) -> Tensor:
    planes, (count, height, width) = [dense(each) for each in (before, middle, after)], middle.shape
    out, basis = torch.empty_like(planes[1]), constant(_basis, middle, _SIDE)
    for grid in GRIDS:
        down, across = tile_counts(height + 8 - grid, width + 8 - grid, _SIDE, _SIDE)
        numbers = height, width, down, across, 8 - grid, *knees(sigma)
        launch(
            _shrink,
            count * down * across,
            *planes,
            basis,
            out,
            *numbers,
            ADDS=grid != GRIDS[0],
            SIDE=_SIDE,
            num_warps=2,
        )
    return out


def _basis(side: int, device: torch.device) -> Tensor:
    return torch.block_diag(*[dct_matrix(8)] * (side // 8)).to(device)


@triton.jit
def _shrunk(values: Value, basis: Value, knee: Value) -> Value:
    spectrum = product(product(basis, values), tl.trans(basis))
    square = spectrum * spectrum
    return spectrum - spectrum * knee / (square * square + knee)


@kernel
def _shrink(
    before: Value,
    middle: Value,
    after: Value,
    waves: Value,
    out: Value,
    height: Value,
    width: Value,
    down: Value,
    across: Value,
    lead: Value,
    steady: Value,
    changing: Value,
    ADDS: tl.constexpr,
    SIDE: tl.constexpr,
) -> None:
    plane, i, j = find_tile(down, across)
    y, x = places(i * SIDE - lead, j * SIDE - lead, SIDE, SIDE)
    start = plane * height * width
    own = load_repeated(middle + start, y, x, height, width)
    others = load_repeated(before + start, y, x, height, width) + load_repeated(
        after + start, y, x, height, width
    )
    basis = tl.load(waves + tl.arange(0, SIDE)[:, None] * SIDE + tl.arange(0, SIDE)[None, :])
    mean = (own + others) / 3
    kept = _shrunk(mean, basis, steady) + _shrunk(own - mean, basis, changing)
    half = product(product(tl.trans(basis), kept), basis) / 2
    at, inside = out + start + (y * width + x), (y >= 0) & (y < height) & (x >= 0) & (x < width)
    if ADDS:
        half += tl.load(at, inside)
    tl.store(at, half, inside)
