"""Tensor operations that the metrics are built from.

The names exported here are public; the rest of each module is not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from torchvqa.ops.color import to_float, to_luma
from torchvqa.ops.filters.contrast_sensitivity import (
    contrast_sensitivity,
    retinal_speed,
    spatio_velocity_sensitivity,
)
from torchvqa.ops.statistics.pooling import minkowski_mean

if TYPE_CHECKING:
    from torchvqa.kernels.vbm3d import vbm3d

__all__ = [
    "contrast_sensitivity",
    "minkowski_mean",
    "retinal_speed",
    "spatio_velocity_sensitivity",
    "to_float",
    "to_luma",
    "vbm3d",
]


def __getattr__(name: str) -> Any:
    # VBM3D runs on fused kernels, which import this package, so it has to be imported later.
    if name == "vbm3d":
        return import_module("torchvqa.kernels.vbm3d").vbm3d
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
