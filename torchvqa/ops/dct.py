"""Orthonormal DCT-II of small windows."""

import math

import torch
from torch import Tensor


def dct_matrix(size: int) -> Tensor:
    """Row ``k`` is the basis vector of frequency ``k``."""
    rows = [
        [
            math.sqrt((2 if k else 1) / size) * math.cos(math.pi * k * (n + 0.5) / size)
            for n in range(size)
        ]
        for k in range(size)
    ]
    return torch.tensor(rows, dtype=torch.float32)


def block_dct(planes: Tensor, basis: Tensor) -> Tensor:
    """Of non-overlapping blocks: ``(N, H, W) -> (N, vertical, horizontal, rows, columns)``."""
    count, height, width = planes.shape
    size = len(basis)
    rows, columns = height // size, width // size
    across = basis @ planes[:, : rows * size, : columns * size].reshape(-1, size).T
    bands = across.view(-1, size, columns)
    both = torch.bmm(basis.expand(len(bands), -1, -1), bands)
    return both.view(size, count, rows, size, columns).permute(1, 3, 0, 2, 4)


def sliding_dct(planes: Tensor, basis: Tensor) -> Tensor:
    """At every position: ``(N, H, W) -> (N, rows, size², columns)``, in raster order."""
    count, height, width = planes.shape
    size = len(basis)
    columns = width - size + 1
    across = _apply(basis, planes.unfold(2, columns, 1).contiguous()).view(
        count, height, size * columns
    )
    both = _apply(basis, across.unfold(1, size, 1).mT)
    return both.view(count, -1, size * size, columns)


def combine(weights: Tensor, coefficients: Tensor) -> Tensor:
    """Weighted sums of a `sliding_dct`'s coefficients: ``(sums, N, rows, columns)``."""
    return _apply(weights, coefficients).unflatten(0, coefficients.shape[:2]).movedim(2, 0)


def _apply(matrix: Tensor, stacks: Tensor) -> Tensor:
    # One small product for each row of the picture, so its rounding ignores the other rows.
    flat = stacks.flatten(0, 1)
    return torch.bmm(matrix.expand(len(flat), -1, -1), flat)
