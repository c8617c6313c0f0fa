"""A fast denoiser that shrinks each block's DCT over three frames, with no motion search."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.ops.transforms.dct import dct_matrix
from torchvqa.runtime.constants import constant
from torchvqa.runtime.precision import matmul, matmul_each

GRIDS = (2, 6)  # Two grids half a block apart, and both off the one that codecs use.
_BLOCK = 8
_KNEE = 2.2  # A coefficient of this many times its noise is halved.


def shrink_noise(before: Tensor, middle: Tensor, after: Tensor, *, sigma: float) -> Tensor:
    """Denoise the middle of three ``(N, H, W)`` frames, for noise of ``sigma`` 8-bit levels.

    The frame is split into the mean of it and its neighbours, and what is left. Still texture lies
    in the mean, where the noise is weaker, so it survives as it does in VBM3D.
    """
    (height, width), mean = middle.shape[1:], (before + middle + after) / 3
    basis, estimates = constant(_basis, middle).to(middle), []
    for grid in GRIDS:
        lead = _BLOCK - grid
        margins = (lead, grid + -width % _BLOCK, lead, grid + -height % _BLOCK)
        steady, changing = (
            _shrunk(_transform(pad(part, margins, mode="replicate"), basis), knee)
            for part, knee in zip((mean, middle - mean), knees(sigma), strict=True)
        )
        estimate = _transform(steady + changing, basis.T)
        estimates.append(estimate[:, lead : lead + height, lead : lead + width])
    return torch.lerp(estimates[0], estimates[1], 0.5)


def knees(sigma: float) -> tuple[float, float]:
    """The fourth power of the knee: for the mean of three frames, and for what is left."""
    knee = _KNEE * sigma / 255
    return knee**4 / 3**2, knee**4 / 1.5**2


def _basis(device: torch.device) -> Tensor:
    return dct_matrix(_BLOCK).to(device)


def _transform(planes: Tensor, basis: Tensor) -> Tensor:
    """Of each block, leaving every block in its place."""
    down = matmul_each(basis, planes.reshape(-1, _BLOCK, planes.shape[2]))
    return matmul(down.view(-1, _BLOCK), basis.T).view(planes.shape)


def _shrunk(coefficients: Tensor, knee: float) -> Tensor:
    """``c · c⁴ / (c⁴ + knee)``: a threshold that is smooth, so rounding cannot flip it."""
    return torch.addcdiv(
        coefficients, coefficients, coefficients.square().square() + knee, value=-knee
    )
