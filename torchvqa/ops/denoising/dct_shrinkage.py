"""A fast denoiser that shrinks each block's DCT over three frames, with no motion search."""

from collections.abc import Sequence
from functools import partial, reduce

import torch
from torch import Tensor

from torchvqa.ops.transforms.dct import dct_waves
from torchvqa.runtime.compiling.fusion import fused, is_fusing, narrow, stored
from torchvqa.runtime.constants import constant
from torchvqa.runtime.frame_lists import FrameList, map_frames
from torchvqa.runtime.precision import matmul, matmul_each
from torchvqa.runtime.tiling import padded_strips

_BLOCK = 8
_GRIDS = (2, 6)  # Two grids half a block apart, and both off the one that codecs use.
_KNEE = 2.2  # A coefficient of this many times its noise is halved.
_STRIP_PIXELS = 250_000


def shrink_noise(frames: FrameList, *, sigma: float) -> FrameList:
    """Denoise all but the first and last frame, for noise of ``sigma`` 8-bit levels.

    Each frame is split into the mean of it and its neighbours, and what is left. Still texture lies
    in the mean, where the noise is weaker, so it survives as it does in VBM3D.
    """
    return map_frames(partial(_of_planes, noise=sigma / 255), *frames.threes())


def _of_planes(*planes: Tensor, noise: float) -> Tensor:
    height, width = planes[0].shape[1:]
    cut = partial(padded_strips, margin=_BLOCK, multiple=_BLOCK, pixels=_STRIP_PIXELS)
    pieces = [_shrink_strip(*strip, noise=noise) for strip in zip(*map(cut, planes), strict=True)]
    return torch.cat(pieces, dim=1)[:, :height, :width]


@narrow  # A block's row would fill only half of a wider vector.
@fused
def _shrink_strip(before: Tensor, middle: Tensor, after: Tensor, *, noise: float) -> Tensor:
    """The planes have a margin of one block, which the result has not."""
    rows, columns = ((side // _BLOCK - 1) * _BLOCK for side in middle.shape[1:])
    mean = stored((before + middle).add_(after).div_(3))
    parts, estimates = (mean, stored(middle - mean)), []
    for grid in _GRIDS:
        steady, changing = (
            _transform(part.narrow(1, grid, rows).narrow(2, grid, columns)) for part in parts
        )
        kept = _shrunk(steady, noise / 3**0.5).add_(_shrunk(changing, noise / 1.5**0.5))
        estimate = _transform(stored(kept), inverse=True)
        estimates.append(stored(estimate)[:, _BLOCK - grid : -grid, _BLOCK - grid : -grid])
    return torch.lerp(estimates[0], estimates[1], 0.5)


def _waves(inverse: bool) -> Sequence[Sequence[float]]:
    return list(zip(*dct_waves(_BLOCK), strict=True)) if inverse else dct_waves(_BLOCK)


def _basis(inverse: bool, device: torch.device) -> Tensor:
    return torch.tensor(_waves(inverse), dtype=torch.float32, device=device)


def _transform(planes: Tensor, *, inverse: bool = False) -> Tensor:
    """The DCT of each block, leaving every block in its place."""
    count, height, width = planes.shape
    basis = constant(_basis, planes, inverse).to(planes)
    if is_fusing(planes):
        rows = planes.unflatten(1, (-1, _BLOCK)).unbind(2)
        down = torch.stack([_dot(rows, wave) for wave in _waves(inverse)], dim=2)
        columns = stored(down).unflatten(3, (-1, 1, _BLOCK)).unbind(5)
        return _dot(columns, stored(basis.T).unbind()).reshape(count, height, width)
    bands = planes.reshape(-1, _BLOCK, width)
    down = matmul_each(basis, bands)
    # Two blocks at a time: BLAS is up to three times as slow on rows of eight.
    return matmul(down.view(-1, 2 * _BLOCK), torch.block_diag(basis.T, basis.T)).view(planes.shape)


def _dot(terms: Sequence[Tensor], weights: Sequence[Tensor | float]) -> Tensor:
    return reduce(torch.add, [term * weight for term, weight in zip(terms, weights, strict=True)])


def _shrunk(coefficients: Tensor, noise: float) -> Tensor:
    """``c · c⁴ / (c⁴ + knee⁴)``: a threshold that is smooth, so rounding cannot flip it."""
    knee = (_KNEE * noise) ** 4
    divisor = coefficients.square().square_().add_(knee)
    return torch.addcdiv(coefficients, coefficients, divisor, value=-knee)
