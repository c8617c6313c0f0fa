"""Counting the arithmetic in a metric's tensor definition, on tensors that have no values.

A kernel may do less, as when it stops a search early or shares a sum between two windows.
"""

import math
from typing import Any

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.flop_counter import FlopCounterMode

from torchvqa import Metric

_COPIES = ("clone", "_to_copy", "masked_fill", "masked_fill_", "where")
_REDUCTIONS = ("sum", "mean", "amax", "amin", "linalg_vector_norm", "cumsum", "avg_pool2d")


class _Elements(TorchDispatchMode):
    """One for each element that an operation gives or reduces, and two for a multiply-add."""

    count = 0.0

    def __torch_dispatch__(
        self, operator: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        name, result = operator._opname, operator(*args, **kwargs or {})
        if name in _REDUCTIONS:
            self.count += args[0].numel()
        elif name == "_fft_r2c":
            self.count += (
                2.5 * args[0].numel() * math.log2(math.prod(args[0].shape[d] for d in args[1]))
            )
        elif torch.Tag.pointwise in operator.tags and name not in _COPIES:
            is_fused = "addc" in name or "lerp" in name or "alpha" in (kwargs or ())
            self.count += result.numel() * (1 + is_fused) * result.is_floating_point()
        return result


@torch.no_grad()
def operations(metric: Metric, shape: torch.Size) -> float:
    """For scoring one clip of that shape."""
    videos = [torch.empty(shape, device="meta")] * (1 + metric.needs_reference)
    with FlopCounterMode(display=False) as products, _Elements() as elements:
        metric.to("meta")(*videos)
    return products.get_total_flops() + elements.count
