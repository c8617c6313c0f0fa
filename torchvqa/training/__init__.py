"""For training loops: a TorchMetrics adapter, and torchvision transforms in `transforms`.

Both need the ``train`` extra, which is imported only when one of them is used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torchvqa.training import transforms
    from torchvqa.training.adapter import as_torchmetric

__all__ = ["as_torchmetric", "transforms"]


def __getattr__(name: str) -> Any:
    if name == "as_torchmetric":
        return import_module("torchvqa.training.adapter").as_torchmetric
    if name == "transforms":
        return import_module("torchvqa.training.transforms")
    raise AttributeError(f"module 'torchvqa.training' has no attribute {name!r}")
