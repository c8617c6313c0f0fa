"""The statistics of NIQE (Mittal, Soundararajan and Bovik, 2013), on planes from 0 to 1."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.ops.blocks import split_blocks
from torchvqa.ops.filters.separable import correlate, gaussian_taps
from torchvqa.ops.statistics.pooling import safe_power, weighted_mean
from torchvqa.runtime.precision import matmul

WINDOW = tuple(gaussian_taps(7, 7 / 6))
BICUBIC = tuple(tap / 256 for tap in (-3, -9, 29, 111, 111, 29, -9, -3))
NEIGHBOURS = ((0, 1), (1, 0), (1, 1), (1, -1))
# A pixel this near its local mean is on it. In a flat area, rounding would otherwise choose the
# side that it counts on. A step of one level anywhere in the window moves the mean further.
FLAT = 2e-5 / 255


def halve_bicubic(planes: Tensor) -> Tensor:
    """``(N, H, W)`` of even sides at half the size, with antialiasing, as Pillow does it."""
    for dim, margins in ((1, (0, 0, 3, 3)), (2, (3, 3))):
        shares = correlate(pad(planes.new_ones(planes.shape[dim]), (3, 3)), BICUBIC, dim=0, step=2)
        planes = correlate(pad(planes, margins), BICUBIC, dim=dim, step=2)
        planes = planes / (shares[:, None] if dim == 1 else shares)
    return planes


def normalised(planes: Tensor) -> Tensor:
    """``(x - mean) / (deviation + one level)`` under a Gaussian window.

    Both come from differences to the centre, which float32 holds well. Plain squares would not do.
    """
    height, width = planes.shape[1:]
    padded = pad(planes, (3, 3, 3, 3), mode="replicate")
    columns = padded[:, 3:-3]
    offset = spread = mean = square = planes.new_zeros(())
    for index, tap in enumerate(WINDOW):
        gap = padded[:, index : index + height] - columns
        offset, spread = offset.add(gap, alpha=tap), spread.addcmul(gap, gap, value=tap)
    for index, tap in enumerate(WINDOW):
        gap = columns[..., index : index + width] - planes + offset[..., index : index + width]
        mean, square = mean.add(gap, alpha=tap), square.addcmul(gap, gap, value=tap)
    variance = square + correlate(spread - offset.square(), WINDOW, dim=2) - mean.square()
    return -mean.masked_fill(mean.abs() < FLAT, 0) / (safe_power(variance, 0.5) + 1 / 255)


def block_moments(planes: Tensor, *, block: int) -> Tensor:
    """Of the `normalised` pixels, and of their products with four neighbours in the same block.

    Returns:
        ``(N, rows, columns, 5, 4)``: the mean magnitude, the share of negative values, and the
        parts of the mean square that the negative and the other values make.
    """
    blocks, found = split_blocks(normalised(planes), block), []
    for shift in (None, *NEIGHBOURS):
        values = blocks if shift is None else blocks * blocks.roll(shift, (-2, -1))
        low, high = values.clamp_max(0), values.clamp_min(0)
        parts = high - low, (values < 0).to(values.dtype), low.square(), high.square()
        found.append(torch.stack([part.mean((-2, -1)) for part in parts], -1))
    return torch.stack(found, -2)


def model_distance(
    means: Tensor, features: Tensor, kept: Tensor, model_mean: Tensor, whitener: Tensor
) -> Tensor:
    """NIQE's distance between the Gaussian of a picture's blocks and that of pristine ones.

    Args:
        means: ``(N, F)``.
        features: ``(N, blocks, F)``, whose covariance is taken where ``kept`` holds.
        whitener: Turns the model's covariance into the identity. The system to solve then has no
            eigenvalue under a half, so float32 suffices.
    """
    weights = kept[..., None].to(features.dtype)
    centred = (features - weighted_mean(features, weights, dim=1)[:, None]) * weights
    white = matmul(centred, whitener.mT)
    covariance = matmul(white.mT, white) / (weights.sum(1, keepdim=True) - 1).clamp_min(1)
    identity = torch.eye(len(whitener), dtype=features.dtype, device=features.device)
    gap = ((model_mean - means)[:, None] * whitener).sum(-1, keepdim=True)
    solved = torch.linalg.solve_ex((covariance + identity) / 2, gap)[0]
    return safe_power((gap * solved).sum((1, 2)), 0.5)
