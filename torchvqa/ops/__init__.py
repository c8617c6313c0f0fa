"""Tensor operations that the metrics are built from.

The names exported here are public; the rest of each module is not.
"""

from torchvqa.ops.color import to_float, to_luma
from torchvqa.ops.denoising.vbm3d import vbm3d
from torchvqa.ops.filters.contrast_sensitivity import (
    contrast_sensitivity,
    retinal_speed,
    spatio_velocity_sensitivity,
)
from torchvqa.ops.statistics.pooling import minkowski_mean

__all__ = [
    "contrast_sensitivity",
    "minkowski_mean",
    "retinal_speed",
    "spatio_velocity_sensitivity",
    "to_float",
    "to_luma",
    "vbm3d",
]
