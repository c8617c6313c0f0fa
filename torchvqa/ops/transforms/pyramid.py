"""Steps of a Gaussian pyramid: kernel [1 4 6 4 1] / 16, mirrored without repeating the edge.

Each step cuts an axis into short overlapping runs, and multiplies them all by one banded matrix.
On the CPU, rows are instead summed where they lie, which spares a copy.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from torchvqa.runtime.constants import constant
from torchvqa.runtime.precision import matmul, matmul_each
from torchvqa.runtime.tiling import is_tiled

_KERNEL = tuple(tap / 16 for tap in (1, 4, 6, 4, 1))
_RUN = 16  # Samples of the larger picture.

_Step = Callable[[int, torch.device], tuple[Tensor, Tensor]]


def reduce(planes: Tensor) -> Tensor:
    """Blur ``(N, H, W)`` and keep the even rows and columns."""
    for dim in (1, 2):
        length = planes.shape[dim]
        planes = _resample(planes, dim, _reducing, length).narrow(dim, 0, (length + 1) // 2)
    return planes


def expand(planes: Tensor, sizes: Sequence[Sequence[int]]) -> Tensor:
    """Undo `reduce` to each ``(height, width)`` in turn: put zeros between samples, and blur."""
    for dim in (2, 1):  # Columns cost more, so they go first, while there are few rows.
        for size in sizes:
            length = size[dim - 1]
            planes = _resample(planes, dim, _expanding, length).narrow(dim, 0, length)
    return planes


def _resample(planes: Tensor, dim: int, step: _Step, length: int) -> Tensor:
    """``length`` is the larger picture's. The result is rounded up to whole runs."""
    count, height, width = planes.shape
    if dim == 1 and is_tiled(planes):
        rows, taps = constant(_by_row, planes, step, length)
        rows = rows + height * torch.arange(count, device=planes.device)[:, None, None]
        taps = taps.to(planes).repeat(count, 1)
        sums = embedding_bag(
            rows.flatten(0, 1), planes.flatten(0, 1), per_sample_weights=taps, mode="sum"
        )
        return sums.view(count, -1, width)
    runs, band = constant(step, planes, length)
    band = band.to(planes)
    if dim == 1:
        pieces = planes.index_select(1, runs.flatten()).view(-1, runs.shape[1], width)
        return matmul_each(band, pieces).view(count, -1, width)
    pieces = planes.flatten(0, 1).index_select(1, runs.flatten())
    # A product for each plane, so that its rounding ignores the other planes.
    result = matmul(pieces.view(count, -1, runs.shape[1]), band.T.expand(count, -1, -1))
    return result.view(count, height, -1)


def _by_row(step: _Step, length: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """The samples that each result sums, and their weights."""
    runs, band = step(length, device)
    taps = 5 if step is _reducing else 3  # The others meet the zeros between samples.
    order = band.argsort(dim=1, descending=True, stable=True)[:, :taps]
    return runs[:, order].flatten(0, 1), band.gather(1, order).repeat(len(runs), 1)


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
