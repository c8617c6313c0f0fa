"""Tensor operations that the metrics are built from.

The names exported here are public; the rest of each module is not.
"""

from torchvqa.ops.collaborative import vbm3d
from torchvqa.ops.color import to_float, to_luma
from torchvqa.ops.pooling import minkowski_mean

__all__ = ["minkowski_mean", "to_float", "to_luma", "vbm3d"]
