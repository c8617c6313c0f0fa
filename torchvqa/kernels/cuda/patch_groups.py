"""Filtering VBM3D's groups. A tile has a patch in each row, and that patch's pixels along it.

The transforms are matrix products. Patches overlap, so they are added up as 64-bit fixed point,
whose sum does not depend on the order.
"""

from collections.abc import Sequence

import torch
import triton
import triton.language as tl
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.kernels.cuda.tiles import MORE_REGISTERS, Value, kernel, launch, product
from torchvqa.ops.color import from_codes
from torchvqa.ops.denoising.patch_groups import THRESHOLD, group_matrices
from torchvqa.ops.denoising.patch_search import patch_corners
from torchvqa.runtime.constants import constant

_GROUPS = 2
_ONE = 2.0**40


def filter_groups(
    noisy: Sequence[Tensor],
    basic: Sequence[Tensor],
    members: Tensor,
    sums: Sequence[Tensor],
    *,
    first: int,
    patch: int,
    stride: int,
    sigma: float,
) -> Tensor:
    video = torch.cat([from_codes(piece) for piece in noisy], dim=1).contiguous()
    guide = torch.cat(list(basic), dim=1).contiguous() if basic else None
    corners = patch_corners(video, range(first, first + members.shape[1]), patch, stride)
    added, weights = torch.zeros_like(video, dtype=torch.int64), video.new_empty(corners.shape)
    tensors = (
        video,
        guide,
        corners,
        members.contiguous(),
        *constant(_matrices, video, patch),
        added,
        weights,
    )
    numbers = corners.numel(), *video.shape[2:], sigma**2, THRESHOLD * sigma
    launch(
        _filter,
        triton.cdiv(corners.numel(), _GROUPS),
        *tensors,
        *numbers,
        SIDE=patch,
        GROUPS=_GROUPS,
        ONE=_ONE,
        **MORE_REGISTERS,
    )
    lengths = [piece.shape[1] for piece in sums]
    for piece, part, pixels in zip(
        sums, added.split(lengths, 1), video.split(lengths, 1), strict=True
    ):
        piece.add_(part, alpha=1 / _ONE).add_(pixels * 0)  # An integer cannot hold a NaN.
    return weights


def _matrices(size: int, device: torch.device) -> list[Tensor]:
    *transforms, haars = group_matrices(size, device)
    return [*(pad(matrix, (0, 64 - size**2) * 2).contiguous() for matrix in transforms), haars]


@triton.jit
def _times(patches: Value, matrix: Value, ROWS: tl.constexpr) -> Value:
    """A 64×64 matrix would not fit the registers, so it is taken a quarter at a time."""
    quarters, found = tl.reshape(patches, (ROWS, 4, 16)), tl.zeros((ROWS, 64), tl.float32)
    square = tl.arange(0, 16)[:, None] * 64 + tl.arange(0, 64)[None, :]
    for quarter in range(4):
        part = tl.sum(tl.where(tl.arange(0, 4)[None, :, None] == quarter, quarters, 0.0), 1)
        start = tl.multiple_of(matrix + quarter * 1024, 16)  # In bytes, as any new tensor's is.
        found += product(part, tl.load(start + square))
    return found


@kernel
def _filter(
    video: Value,
    guide: Value,
    corners: Value,
    members: Value,
    forward: Value,
    back: Value,
    haars: Value,
    added: Value,
    weights: Value,
    count: Value,
    height: Value,
    width: Value,
    variance: Value,
    threshold: Value,
    SIDE: tl.constexpr,
    GROUPS: tl.constexpr,
    ONE: tl.constexpr,
) -> None:
    row, pixel = tl.arange(0, 8 * GROUPS), tl.arange(0, 64)[None, :]
    group = tl.program_id(0).to(tl.int64) * GROUPS + row // 8
    code = tl.load(members + group * 8 + row % 8, group < count, -1).to(tl.int64)
    corner = tl.load(corners + group, group < count, 0)
    corner += ((code // 1024 - 4) * height + code // 32 % 32 - 16) * width + code % 32 - 16
    at = corner[:, None] + (pixel // SIDE * width + pixel % SIDE)
    is_used = (code >= 0)[:, None] & (pixel < SIDE * SIDE)
    together = (row // 8)[:, None] == (row // 8)[None, :]
    size = tl.sum((together & (code >= 0)[None, :]).to(tl.int32), 1)
    haar = tl.load(haars + (size * 64 + row % 8 * 8)[:, None] + (row % 8)[None, :], together, 0.0)

    spectra = product(haar, _times(tl.load(video + at, is_used, 0.0), forward, 8 * GROUPS))
    if guide is not None:
        gains = product(haar, _times(tl.load(guide + at, is_used, 0.0), forward, 8 * GROUPS))
        gains = gains * gains / (gains * gains + variance)
    else:
        gains = ((tl.abs(spectra) > threshold) | ((row % 8 == 0)[:, None] & (pixel == 0))).to(
            tl.float32
        )
    kept = tl.sum(tl.where(together, tl.sum(gains * gains, 1)[None, :], 0.0), 1)
    weight = 1 / tl.maximum(kept, 1.0)
    tl.store(weights + group, weight, (group < count) & (row % 8 == 0))
    patches = product(tl.trans(haar), spectra * gains * weight[:, None])
    patches = _times(patches, back, 8 * GROUPS)
    tl.atomic_add(added + at, (patches * ONE).to(tl.int64), mask=is_used, sem="relaxed")
