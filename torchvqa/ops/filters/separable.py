"""Separable filters, such as the Gaussian blur, and halving a picture's size."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchvqa.runtime.compiling.fusion import stored
from torchvqa.runtime.precision import is_reduced, without_autocast
from torchvqa.runtime.tiling import is_recorded, is_tiled

_ROWS = 8  # Rows filtered by one banded matrix; more would waste arithmetic on its zeros.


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

    On the CPU each direction is a product with a banded matrix. That does more arithmetic than
    shifted slices but reads each pixel once, and is two to three times as fast.

    The products work on a *canvas*, ``(rows, N, columns)``, padded with zeros to whole runs. With
    rows outermost, every operation gives each thread the same rows, which stay in its cache.
    """

    down: Tensor
    across: Tensor

    def __init__(self, taps: Sequence[float]) -> None:
        super().__init__()
        self.taps = tuple(taps)
        self.size = len(taps)
        self._run = 16 * math.ceil(self.size / 16)
        self.register_buffer("down", _band(taps, _ROWS), persistent=False)
        self.register_buffer("across", _band(taps, self._run).T.contiguous(), persistent=False)

    def forward(self, planes: Tensor) -> Tensor:
        if not is_tiled(planes):
            return correlate(stored(correlate(planes, self.taps, dim=-2)), self.taps, dim=-1)
        return _Banded.apply(planes, self, False) if is_recorded(planes) else self._banded(planes)

    def extra_repr(self) -> str:
        return f"taps={self.taps}"

    def _banded(self, planes: Tensor, *, adjoint: bool = False) -> Tensor:
        """The adjoint is the same filter, mirrored, at every position that touches the planes."""
        margin = self.size - 1 if adjoint else 0
        height, width = (side + 2 * margin for side in planes.shape[1:])
        rows, columns = self._canvas_size(height, width)
        margins = (margin, margin + columns - width, 0, 0, margin, margin + rows - height)
        canvas = pad(planes.transpose(0, 1), margins).contiguous()
        return self.of_canvas(canvas, height, width, mirrored=adjoint).transpose(0, 1)

    def canvas(self, count: int, like: Tensor) -> Tensor:
        """Room for ``count`` planes the size of ``like``, to be written at the top left."""
        height, width = like.shape[-2:]
        rows, columns = self._canvas_size(height, width)
        canvas = like.new_empty(rows, count, columns)
        if rows > height:
            canvas[height:] = 0
        if columns > width:
            canvas[..., width:] = 0
        return canvas

    def of_canvas(
        self,
        canvas: Tensor,
        height: int,
        width: int,
        *,
        reuse: bool = False,
        mirrored: bool = False,
    ) -> Tensor:
        """The valid part of the filtered canvas, written over it if ``reuse`` is set."""
        if is_reduced("matmul", canvas):
            return self.of_canvas(canvas.double(), height, width, mirrored=mirrored).float()
        run, reach = self._run, self.size - 1
        down, across = (
            (band.flip(0, 1) if mirrored else band).to(canvas) for band in (self.down, self.across)
        )
        bands = canvas.flatten(1).unfold(0, _ROWS + reach, _ROWS).mT
        runs = torch.bmm(down.expand(len(bands), -1, -1), bands).view(-1, run)
        # All rows, end to end, are one signal cut into short runs. The last outputs of a run also
        # need the start of the next. What spills between rows lands in the columns dropped below.
        own, spill = across.split(run)
        result = torch.mm(runs, own, out=canvas.view(-1, run)[: len(runs)] if reuse else None)
        result[:-1, -reach:].addmm_(runs[1:, :reach], spill[:, -reach:])
        return result.view(-1, *canvas.shape[1:])[: height - reach, :, : width - reach]

    def _canvas_size(self, height: int, width: int) -> tuple[int, int]:
        return height + (self.size - 1 - height) % _ROWS, width + -width % self._run


class _Banded(torch.autograd.Function):
    """Autograd's own way back through the overlapping bands is several times as slow."""

    generate_vmap_rule = True

    @staticmethod
    def forward(planes: Tensor, window: SeparableFilter, adjoint: bool) -> Tensor:
        with without_autocast(planes.device):
            return window._banded(planes, adjoint=adjoint).contiguous()

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        _, ctx.window, ctx.adjoint = inputs

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return _Banded.apply(gradient, ctx.window, not ctx.adjoint), None, None

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, *_: None) -> Tensor:
        return _Banded.apply(tangent, ctx.window, ctx.adjoint)


def _band(taps: Sequence[float], rows: int) -> Tensor:
    shifted = [[0.0] * row + list(taps) + [0.0] * (rows - row - 1) for row in range(rows)]
    return torch.tensor(shifted, dtype=torch.float32)


def halve(planes: Tensor, *, fill: Literal["replicate", "constant"] = "replicate") -> Tensor:
    """Average 2×2 blocks of ``(N, H, W)``.

    An odd side first gains a top row or a left column: a copy of its own, or zeros.

    Example:
        >>> halve(torch.tensor([[[1.0, 2.0, 4.0]]]))
        tensor([[[1., 3.]]])
    """
    height, width = planes.shape[-2:]
    if height % 2 or width % 2:
        planes = pad(planes, (width % 2, 0, height % 2, 0), mode=fill)
    upper, lower = planes.unflatten(-2, (-1, 2)).unbind(-2)
    left, right = (upper + lower).unflatten(-1, (-1, 2)).unbind(-1)
    return (left + right).mul_(0.25)
