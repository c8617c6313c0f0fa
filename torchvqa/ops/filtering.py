"""Separable filters and halving."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchvqa.ops.tiling import is_tiled

_ROWS = 48  # Rows filtered by one matrix product: more waste arithmetic, fewer waste calls.


def gaussian_taps(size: int, sigma: float) -> list[float]:
    """A sampled Gaussian that sums to 1."""
    taps = [math.exp(-0.5 * ((i - (size - 1) / 2) / sigma) ** 2) for i in range(size)]
    return [tap / sum(taps) for tap in taps]


def correlate(planes: Tensor, taps: Sequence[float], *, dim: int, step: int = 1) -> Tensor:
    """Filter along one axis at every ``step``-th valid position, as a sum of shifted slices.

    Example:
        >>> correlate(torch.tensor([1.0, 2.0, 4.0]), [0.5, 0.5], dim=0)
        tensor([1.5000, 3.0000])
    """
    axis = dim % planes.ndim
    length = planes.shape[axis] - len(taps) + 1
    before = (slice(None),) * axis
    shifted = [planes[(*before, slice(i, i + length, step))] for i in range(len(taps))]
    total = shifted[0] * taps[0]
    for piece, tap in zip(shifted[1:], taps[1:], strict=True):
        if tap:
            total.add_(piece, alpha=tap)
    return total


class SeparableFilter(nn.Module):
    """The same taps down and across ``(N, H, W)``, at valid positions only.

    On the CPU each direction is a product with a banded matrix. That does several times the
    arithmetic of shifted slices but reads each pixel once, and is about three times as fast.
    """

    band: Tensor

    def __init__(self, taps: Sequence[float]) -> None:
        super().__init__()
        self.taps = tuple(taps)
        self.size = len(taps)
        self._run = 16 * math.ceil(self.size / 16)
        rows = self._run * math.ceil(_ROWS / self._run)
        band = [[0.0] * row + list(taps) + [0.0] * (rows - row - 1) for row in range(rows)]
        self.register_buffer("band", torch.tensor(band, dtype=torch.float32), persistent=False)

    def forward(self, planes: Tensor) -> Tensor:
        if not is_tiled(planes):
            return correlate(correlate(planes, self.taps, dim=-2), self.taps, dim=-1)
        band = self.band.to(planes)
        rows, span = band.shape
        tops = range(0, planes.shape[1] - self.size + 1, rows)
        pieces = [self._banded(planes[:, top : top + span], band) for top in tops]
        return pieces[0] if len(pieces) == 1 else torch.cat(pieces, dim=1)

    def _banded(self, planes: Tensor, band: Tensor) -> Tensor:
        count, height, width = planes.shape
        run, reach = self._run, self.size - 1
        rows = run * math.ceil((height - reach) / run)
        down = torch.bmm(band[:rows, :height].expand(count, -1, -1), planes)
        # All rows, end to end, are one signal cut into short runs. The last outputs of a run also
        # need the start of the next. What spills between rows lands in the columns dropped below.
        runs = down.view(-1, run)
        weights = band[:run, : run + reach].T.contiguous()
        across = runs @ weights[:run]
        across[:-1, run - reach :].addmm_(runs[1:, :reach], weights[run:, run - reach :])
        return across.view(count, rows, width)[:, : height - reach, : width - reach]


def halve(planes: Tensor) -> Tensor:
    """Average 2×2 blocks of ``(N, H, W)``. An odd side first repeats its top row or left column.

    Example:
        >>> halve(torch.tensor([[[1.0, 2.0, 4.0]]]))
        tensor([[[1., 3.]]])
    """
    height, width = planes.shape[-2:]
    if height % 2 or width % 2:
        planes = pad(planes, (width % 2, 0, height % 2, 0), mode="replicate")
    upper, lower = planes.unflatten(-2, (-1, 2)).unbind(-2)
    left, right = (upper + lower).unflatten(-1, (-1, 2)).unbind(-1)
    return (left + right).mul_(0.25)
