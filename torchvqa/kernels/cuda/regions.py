"""Labelling connected regions with a union-find that all cells work on at once.

A cell's parent only ever falls, by an atomic minimum. So whatever the order, the root of a region
is its first cell.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from torchvqa.kernels.cuda.tiles import Value, kernel, launch

_CELLS = 256


def label_regions(mask: Tensor) -> Tensor:
    count, height, width = mask.shape
    cells, flags = height * width, mask.contiguous().view(torch.uint8)
    parents = torch.arange(cells, dtype=torch.int32, device=mask.device).repeat(count, 1)
    out, programs = mask.new_empty(mask.shape, dtype=torch.int64), triton.cdiv(cells, _CELLS)
    launch(_join, count * programs, flags, parents, cells, width, programs, CELLS=_CELLS)
    launch(_find_roots, count * programs, flags, parents, out, cells, programs, CELLS=_CELLS)
    return out


@triton.jit
def _unite(parents: Value, high: Value, low: Value, is_open: Value) -> None:
    while tl.max(is_open.to(tl.int32)) > 0:
        earlier = tl.atomic_min(parents + high, low, mask=is_open, sem="relaxed")
        # Unless it was a root, its earlier parent and the new one are still to be united.
        is_open = is_open & (earlier != high) & (earlier != low)
        high, low = tl.maximum(earlier, low), tl.minimum(earlier, low)


@kernel
def _join(
    mask: Value, parents: Value, cells: Value, width: Value, programs: Value, CELLS: tl.constexpr
) -> None:
    start = (tl.program_id(0) // programs).to(tl.int64) * cells
    cell = tl.program_id(0) % programs * CELLS + tl.arange(0, CELLS)
    is_set = tl.load(mask + start + cell, cell < cells, 0) != 0
    above = tl.load(mask + start + cell - width, is_set & (cell >= width), 0) != 0
    beside = tl.load(mask + start + cell - 1, is_set & (cell % width > 0), 0) != 0
    # If the fourth cell of their square is set, those two are joined through it.
    corner = tl.load(mask + start + cell - width - 1, above & beside, 0) != 0
    _unite(parents + start, cell, cell - width, above)
    _unite(parents + start, cell, cell - 1, beside & ~corner)


@kernel
def _find_roots(
    mask: Value, parents: Value, out: Value, cells: Value, programs: Value, CELLS: tl.constexpr
) -> None:
    start = (tl.program_id(0) // programs).to(tl.int64) * cells
    cell = tl.program_id(0) % programs * CELLS + tl.arange(0, CELLS)
    is_set = tl.load(mask + start + cell, cell < cells, 0) != 0
    root, is_open = cell, is_set
    while tl.max(is_open.to(tl.int32)) > 0:
        parent = tl.load(parents + start + root, is_open, 0)
        is_open = is_open & (parent != root)
        root = tl.where(is_open, parent, root)
    tl.store(out + start + cell, tl.where(is_set, root, cells).to(tl.int64), cell < cells)
