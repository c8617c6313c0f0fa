"""Filtering VBM3D's groups of patches, and putting them back under a weighted average."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.ops.denoising.patch_search import (
    GROUP,
    RADIUS,
    match_offsets,
    patch_corners,
    patches_at_once,
)
from torchvqa.ops.filters.separable import blur
from torchvqa.ops.statistics.pooling import sum_by_index
from torchvqa.ops.transforms.dct import dct_matrix
from torchvqa.runtime.constants import constant
from torchvqa.runtime.precision import matmul

THRESHOLD = 2.7  # Times σ.
_KAISER_BETA = 2.0


@cache
def kaiser_taps(size: int) -> list[float]:
    return np.kaiser(size, _KAISER_BETA).tolist()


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
    """Threshold each group, or given a ``basic`` estimate, apply Wiener gains. Add it to ``sums``.

    The three lists are ``(B, T, H, W)`` pieces of the same frames, and ``members`` is the result of
    `match_patches` from frame ``first`` on. Returns the weight that each group was added with.
    """
    video, guide = torch.cat(list(noisy), dim=1), torch.cat(list(basic), dim=1) if basic else None
    height, width = video.shape[2:]
    corners = patch_corners(video, range(first, first + members.shape[1]), patch, stride)
    forward, back, haars = (m.to(video) for m in constant(group_matrices, video, patch))
    steps = torch.arange(patch, device=video.device)
    square = (steps[:, None] * width + steps).flatten()
    added, weights, most = video.new_zeros(video.numel()), [], patches_at_once(corners)
    for homes, codes in zip(
        corners.view(-1, 1).split(most), members.reshape(-1, GROUP).split(most), strict=True
    ):
        index = ((homes + match_offsets(codes, height, width))[..., None] + square).flatten()
        haar = haars.index_select(0, (codes >= 0).sum(1))
        group, *guides = (
            matmul(
                haar,
                matmul(each.flatten().index_select(0, index).view(len(haar), GROUP, -1), forward),
            )
            for each in (video, guide)
            if each is not None
        )
        if guides:
            gains = guides[0].square() / (guides[0].square() + sigma**2)
        else:
            gains = (group.abs() > THRESHOLD * sigma).to(group.dtype)
            gains[:, 0, 0] = 1  # The group's brightness stays, however dark it is.
        # A group counts in inverse proportion to the noise that is left in it.
        weights.append(1 / gains.square().sum((1, 2)).clamp_min(1))
        filtered = matmul(haar.mT * weights[-1][:, None, None], group * gains)
        added.index_add_(0, index, matmul(filtered, back).flatten())
    for piece, part in zip(
        sums, added.view(video.shape).split([s.shape[1] for s in sums], 1), strict=True
    ):
        piece.add_(part)
    return torch.cat(weights).view(corners.shape)


def divide_by_weights(
    sums: Tensor,
    members: Sequence[Tensor],
    weights: Sequence[Tensor],
    *,
    first: int,
    patch: int,
    stride: int,
) -> Tensor:
    """Finish ``(B, T, H, W)`` sums, from frame ``first`` of the groups that reach them."""
    codes, shares = torch.cat(list(members), dim=1), torch.cat(list(weights), dim=1)
    (clips, count, height, width), length = sums.shape, codes.shape[1]
    padded = sums.new_empty(()).expand(clips, length + 2 * RADIUS, height, width)
    corners = patch_corners(padded, range(RADIUS, RADIUS + length), patch, stride)
    index = (corners[..., None] + match_offsets(codes, height, width)).flatten()
    # Each weight is put at its patch's corner, and the window then spreads it.
    totals = sum_by_index((shares[..., None] * (codes >= 0)).flatten(), index, padded.numel())
    own = pad(totals.view(padded.shape).narrow(1, RADIUS + first, count), (patch - 1, 0) * 2)
    return sums / blur(own, kaiser_taps(patch)).clamp_min(1e-12)


def group_matrices(size: int, device: torch.device) -> list[Tensor]:
    """A flattened patch's DCT, its inverse under the window, and a Haar for each size of group."""
    dct, window = dct_matrix(size), torch.tensor(kaiser_taps(size), dtype=torch.float32)
    both = torch.kron(dct, dct)
    haars = torch.tensor([_haar(count) for count in range(GROUP + 1)], dtype=torch.float32)
    return [matrix.to(device) for matrix in (both.T, both * torch.kron(window, window), haars)]


def _haar(count: int) -> list[list[float]]:
    """The orthonormal Haar transform of the largest power of two up to ``count``, padded to 8×8."""
    size = 1 << max(count.bit_length() - 1, 0)
    rows = [[size**-0.5 * (n < size) for n in range(GROUP)]]
    span = size
    while span > 1:
        for start in range(0, size, span):
            signs = [
                (0 <= n - start < span) * (1 if n - start < span // 2 else -1) for n in range(GROUP)
            ]
            rows.append([sign * span**-0.5 for sign in signs])
        span //= 2
    return rows + [[0.0] * GROUP] * (GROUP - size)
