"""XPSNR's sums over blocks (Helmrich et al., 2020). The last block each way may be cut short."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.runtime.constants import constant
from torchvqa.runtime.precision import conv2d

# By step, the upper left part of a symmetric high-pass filter. The second is for halved frames.
HIGH_PASSES = {1: ((-1, -2), (-2, 12)), 2: ((0, -1, -1), (-1, -2, -3), (-1, -3, 12))}


def block_errors(x: Tensor, y: Tensor, *, rows: int, columns: int) -> Tensor:
    """The summed squared differences of ``(N, H, W)`` planes, in blocks of that size."""
    return _block_sums((x - y).square(), rows, columns)


def block_activity(
    now: Tensor, before: Tensor, earlier: Tensor, *, block: int, step: int, order: int
) -> Tensor:
    """``(N, 2, rows, columns)``: the summed sizes of a high-pass in space, and of one in time.

    Both are taken at every ``step``-th pixel. The first leaves out a margin of one step, and the
    second is a difference of the first or the second ``order``.
    """
    change = now - before if order == 1 else now - 2 * before + earlier
    height, width = now.shape[1:]
    whole = pad(torch.stack([now, change], 1), (0, -width % step, 0, -height % step), "replicate")
    weights = constant(_high_pass, now, step, now.dtype)
    detail = pad(conv2d(whole[:, :1], weights, stride=(step, step)), (1,) * 4)
    sizes = torch.cat([detail, _block_sums(whole[:, 1:], step, step)], 1).abs()
    return _block_sums(sizes, block // step, block // step)


def _high_pass(step: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    order = [*range(step + 1), *reversed(range(2 * step - 1))]
    taps = [[HIGH_PASSES[step][y][x] for x in order] for y in order]
    return torch.tensor([[taps]], dtype=dtype, device=device)


def _block_sums(planes: Tensor, rows: int, columns: int) -> Tensor:
    whole = pad(planes, (0, -planes.shape[-1] % columns, 0, -planes.shape[-2] % rows))
    return whole.unflatten(-2, (-1, rows)).sum(-2).unflatten(-1, (-1, columns)).sum(-1)
