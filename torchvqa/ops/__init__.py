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
from torchvqa.ops.light import luminance, pu21, to_light, tone_map
from torchvqa.ops.statistics.pooling import minkowski_mean

__all__ = [
    "contrast_sensitivity",
    "luminance",
    "minkowski_mean",
    "pu21",
    "retinal_speed",
    "spatio_velocity_sensitivity",
    "to_float",
    "to_light",
    "to_luma",
    "tone_map",
    "vbm3d",
]
