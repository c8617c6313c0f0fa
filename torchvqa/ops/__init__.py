"""Tensor operations that the metrics are built from.

The names exported here are public; the rest of each module is not.
"""

from torchvqa.ops.collaborative import vbm3d
from torchvqa.ops.color import to_float, to_luma
from torchvqa.ops.pooling import minkowski_mean
from torchvqa.ops.sensitivity import (
    contrast_sensitivity,
    retinal_speed,
    spatio_velocity_sensitivity,
)

__all__ = [
    "contrast_sensitivity",
    "minkowski_mean",
    "retinal_speed",
    "spatio_velocity_sensitivity",
    "to_float",
    "to_luma",
    "vbm3d",
]
