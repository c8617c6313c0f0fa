"""Steps of a Gaussian pyramid: kernel [1 4 6 4 1] / 16, mirrored without repeating the edge.

Each step cuts an axis into short overlapping runs, and multiplies them all by one banded matrix.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchvqa.ops.constants import constant

_KERNEL = tuple(tap / 16 for tap in (1, 4, 6, 4, 1))
_RUN = 16  # Samples of the larger picture.


def reduce(planes: Tensor) -> Tensor:
    """Blur ``(N, H, W)`` and keep the even rows and columns."""
    for dim in (1, 2):
        length = planes.shape[dim]
        planes = _resample(planes, dim, *constant(_reducing, planes, length), (length + 1) // 2)
    return planes


def expand(planes: Tensor, sizes: Sequence[Sequence[int]]) -> Tensor:
    """Undo `reduce` to each ``(height, width)`` in turn: put zeros between samples, and blur."""
    for dim in (2, 1):  # Columns cost more, so they go first, while there are few rows.
        for size in sizes:
            length = size[dim - 1]
            planes = _resample(planes, dim, *constant(_expanding, planes, length), length)
    return planes


def _resample(planes: Tensor, dim: int, runs: Tensor, band: Tensor, length: int) -> Tensor:
    band, (count, height, width) = band.to(planes), planes.shape
    if dim == 1:
        pieces = planes.index_select(1, runs.flatten()).view(-1, runs.shape[1], width)
        result = torch.bmm(band.expand(len(pieces), -1, -1), pieces).view(count, -1, width)
    else:
        pieces = planes.flatten(0, 1).index_select(1, runs.flatten())
        # A product for each plane, so that its rounding ignores the other planes.
        result = torch.bmm(pieces.view(count, -1, runs.shape[1]), band.T.expand(count, -1, -1))
        result = result.view(count, height, -1)
    return result.narrow(dim, 0, length)


def _reducing(length: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """The samples in each run, and the matrix that turns a run into its results."""
    # One more than is needed: on rows of an odd length, BLAS rounds by their place in memory.
    reach = torch.arange(-2, _RUN + 2, device=device)
    band = _weights(reach - torch.arange(0, _RUN, 2, device=device)[:, None])
    return _mirrored_runs(reach, length), band


def _expanding(length: int, device: torch.device) -> tuple[Tensor, Tensor]:
    reach = torch.arange(-2, _RUN + 1, 2, device=device)
    band = 2 * _weights(reach - torch.arange(_RUN, device=device)[:, None])
    return _mirrored_runs(reach, length) // 2, band


def _weights(distances: Tensor) -> Tensor:
    return torch.stack([(distances == i - 2) * tap for i, tap in enumerate(_KERNEL)]).sum(0)


def _mirrored_runs(reach: Tensor, length: int) -> Tensor:
    places = torch.arange(0, length, _RUN, device=reach.device)[:, None] + reach
    return (length - 1 - (length - 1 - places.abs()).abs()).clamp_min(0)
