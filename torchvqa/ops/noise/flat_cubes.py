"""Estimating noise from the flattest blocks of a few frames (Kokaram et al.)."""

import torch
from torch import Tensor

from torchvqa.ops.blocks import split_blocks
from torchvqa.runtime.precision import matmul


def flat_cube_noise(video: Tensor, *, size: int = 32, share: float = 0.1) -> Tensor:
    """What is left of the flattest three-frame cubes once a hyperplane is removed from each.

    ``(B, T, H, W) -> (B, T - 2, cubes, 3, size, size)``, for the flattest ``share`` of the cubes.
    """
    blocks = split_blocks(video, size).flatten(2, 3)
    cubes = torch.stack([blocks[:, :-2], blocks[:, 1:-1], blocks[:, 2:]], dim=3).flatten(-3)
    cubes = cubes - cubes.mean(-1, keepdim=True)
    # On a full grid the three centred ramps are orthogonal, so the fit is a projection.
    axes = [torch.linspace(-1, 1, n, dtype=video.dtype, device=video.device) for n in (3, size)]
    ramps = torch.stack(torch.meshgrid(axes[0], axes[1], axes[1], indexing="ij")).flatten(1)
    ramps = ramps / torch.linalg.vector_norm(ramps, dim=1, keepdim=True)
    residuals = cubes - matmul(matmul(cubes, ramps.T), ramps)
    roughness = torch.linalg.vector_norm(residuals.detach(), dim=-1)
    flattest = roughness.argsort(dim=-1, stable=True)[..., : max(1, round(share * blocks.shape[2]))]
    return residuals.take_along_dim(flattest[..., None], dim=2).unflatten(-1, (3, size, size))
