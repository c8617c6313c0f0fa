"""A quick denoiser with no search: block DCT shrinkage over three frames."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.ops.fusion import fused
from torchvqa.ops.tiling import is_tiled, map_planes

_BLOCK = 8
_GRIDS = (2, 6)  # Two grids half a block apart, and both off the one that codecs use.
_KNEE = 2.2  # A coefficient of this many times its noise is halved.
_STRIP_PIXELS = 130_000


def shrink_noise(frames: Tensor, basis: Tensor, sigma: float) -> Tensor:
    """Denoise all but the first and last of ``(B, T, H, W)``.

    Each frame is split into the mean of it and its neighbours, and what is left. Still texture lies
    in the mean, where the noise is weaker, so it survives as it does in VBM3D.

    Args:
        basis: The 8×8 DCT matrix.
        sigma: In 8-bit levels.
    """

    def of_planes(before: Tensor, middle: Tensor, after: Tensor) -> Tensor:
        height, width = middle.shape[1:]
        mean = (before + middle).add_(after).div_(3)
        margins = (_BLOCK, _BLOCK + -width % _BLOCK, _BLOCK, _BLOCK + -height % _BLOCK)
        parts = [pad(part, margins, mode="replicate") for part in (mean, middle - mean)]
        result = torch.zeros_like(parts[0])
        rows, columns = (side - _BLOCK for side in result.shape[1:])
        band = (
            max(1, _STRIP_PIXELS // (len(mean) * columns * _BLOCK)) * _BLOCK
            if is_tiled(mean)
            else rows
        )
        for grid in _GRIDS:
            for top in range(0, rows, band):
                area = (
                    ...,
                    slice(grid + top, grid + min(top + band, rows)),
                    slice(grid, grid + columns),
                )
                steady, changing = (_transform(part[area], basis) for part in parts)
                kept = _kept(steady, changing, noise=sigma / 255)
                result[area].add_(_transform(kept, basis.T), alpha=1 / len(_GRIDS))
        return result[:, _BLOCK : _BLOCK + height, _BLOCK : _BLOCK + width]

    return map_planes(of_planes, frames[:, :-2], frames[:, 1:-1], frames[:, 2:])


def _transform(planes: Tensor, basis: Tensor) -> Tensor:
    """Apply a matrix down and across each block, leaving every block in its place."""
    bands = planes.reshape(-1, _BLOCK, planes.shape[2])
    down = torch.bmm(basis.expand(len(bands), -1, -1), bands)
    return (down.view(-1, _BLOCK) @ basis.T.contiguous()).view(planes.shape)


@fused
def _kept(steady: Tensor, changing: Tensor, *, noise: float) -> Tensor:
    return _shrunk(steady, noise / 3**0.5).add_(_shrunk(changing, noise / 1.5**0.5))


def _shrunk(coefficients: Tensor, noise: float) -> Tensor:
    """``c · c⁴ / (c⁴ + knee⁴)``: a threshold that is smooth, so rounding cannot flip it."""
    knee = (_KNEE * noise) ** 4
    divisor = coefficients.square().square_().add_(knee)
    return torch.addcdiv(coefficients, coefficients, divisor, value=-knee)
