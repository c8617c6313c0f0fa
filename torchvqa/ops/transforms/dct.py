"""Orthonormal DCT-II of small windows."""

import math

import torch
from torch import Tensor

from torchvqa.runtime.constants import constant
from torchvqa.runtime.precision import matmul, matmul_each

Bands = tuple[tuple[int, ...], ...]


def dct_matrix(size: int) -> Tensor:
    """Row ``k`` is the basis vector of frequency ``k``."""
    return torch.tensor(dct_waves(size), dtype=torch.float32)


def dct_waves(size: int) -> list[list[float]]:
    """`dct_matrix` as plain numbers."""
    return [
        [
            math.sqrt((2 if k else 1) / size) * math.cos(math.pi * k * (n + 0.5) / size)
            for n in range(size)
        ]
        for k in range(size)
    ]


def block_dct(planes: Tensor, basis: Tensor) -> Tensor:
    """Of non-overlapping blocks: ``(N, H, W) -> (N, vertical, horizontal, rows, columns)``."""
    count, height, width = planes.shape
    size = len(basis)
    rows, columns = height // size, width // size
    across = matmul(basis, planes[:, : rows * size, : columns * size].reshape(-1, size).T)
    bands = across.view(-1, size, columns)
    both = matmul_each(basis, bands)
    return both.view(size, count, rows, size, columns).permute(1, 3, 0, 2, 4)


def sliding_bands(planes: Tensor, size: int, signed: Bands, unsigned: Bands) -> list[Tensor]:
    """Sums of DCT coefficients at every position of ``(N, H, W)``: each ``(N, rows, columns)``.

    A band lists its coefficients, numbered from 1 in raster order. The ``signed`` bands sum them,
    and then the ``unsigned`` ones sum their magnitudes. All are in 8-bit levels.
    """
    count, height, width = planes.shape
    basis, *weights = (m.to(planes) for m in constant(_matrices, planes, size, signed, unsigned))
    across = _apply(basis, planes.unfold(2, width - size + 1, 1).contiguous())
    windows = across.view(count, height, -1).unfold(1, size, 1).mT
    coefficients = _apply(basis, windows).view(count, height - size + 1, size * size, -1)
    sums = [_apply(weights[0], coefficients)]
    sums.append(_apply(weights[1], coefficients.abs()))
    return [band for kind in sums for band in kind.unflatten(0, (count, -1)).unbind(2)]


def _matrices(size: int, signed: Bands, unsigned: Bands, device: torch.device) -> list[Tensor]:
    members = [
        [[255.0 * (i + 1 in band) for i in range(size * size)] for band in bands]
        for bands in (signed, unsigned)
    ]
    return [
        torch.tensor(rows, dtype=torch.float32, device=device)
        for rows in (dct_waves(size), *members)
    ]


def _apply(matrix: Tensor, stacks: Tensor) -> Tensor:
    # One small product for each row of the picture, so its rounding ignores the other rows.
    return matmul_each(matrix, stacks.flatten(0, 1))
