"""P.910's spatial and temporal information, and the sign of interlacing, in one pass."""

import torch
from torch import Tensor

from torchvqa.ops.filters.sobel import sobel


def frame_information(before: Tensor, after: Tensor) -> Tensor:
    """Of ``(N, H, W)`` frames and those before them, giving ``(N, 3)``.

    They are the variance of the Sobel gradient's length, that of the difference, and the fields'
    imbalance. For that, each line is compared with its two neighbours in the other frame, both ways
    round. In progressive video the two errors are alike. In interlaced video one spans a field's
    time and the other three, and they swap from each line to the next.
    """
    across, down = sobel(after)
    lengths = 4 * (across.square() + down.square() + 1e-20).sqrt()
    onward, back = (
        (one[:, 1:-1] - (other[:, :-2] + other[:, 2:]) / 2).square()
        for one, other in ((after, before), (before, after))
    )
    lines = (onward - back).mean(2)
    imbalance = (lines[:, 1::2].sum(1) - lines[:, ::2].sum(1)) / lines.shape[1]
    variances = [each.var((1, 2), correction=0) for each in (lengths, after - before)]
    return torch.stack([*variances, imbalance], 1)
