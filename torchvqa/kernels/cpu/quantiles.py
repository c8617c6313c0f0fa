"""Quantiles by NumPy's sort, which has vector instructions where torch's has none."""

import numpy as np
import torch
from torch import Tensor


def row_quantiles(values: Tensor, keep: Tensor, *, q: float) -> Tensor:
    found = np.zeros(values.shape[:2], np.float32)
    for out, rows, kept in zip(found, values.detach().numpy(), keep[:, 0].numpy(), strict=True):
        if count := int(kept.sum()):
            ranked = rows.copy() if count == len(kept) else rows.compress(kept, 1)
            ranked.sort()
            below, share = divmod((count - 1) * q, 1)
            low, high = ranked[:, int(below)], ranked[:, min(int(below) + 1, count - 1)]
            with np.errstate(invalid="ignore", over="ignore"):
                out[:] = low + (high - low) * share
    return torch.from_numpy(found)
