"""Keeping float32 arithmetic inside a program that runs in less."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any, Self

import torch
from torch import Tensor, nn


def full_precision(device: torch.device) -> AbstractContextManager[Any]:
    """Suspend autocast, and the TF32 or bfloat16 shortcuts in products, on a device.

    A compiled graph can record only the first of these.
    """
    if torch.compiler.is_compiling():
        return torch.autocast(device.type, enabled=False)
    return _eagerly(device)


@contextmanager
def _eagerly(device: torch.device) -> Iterator[None]:
    with ExitStack() as stack:
        if torch.amp.is_autocast_available(device.type):
            stack.enter_context(torch.autocast(device.type, enabled=False))
        for backend in _product_backends(device):
            if backend.fp32_precision in ("tf32", "bf16"):
                stack.callback(setattr, backend, "fp32_precision", backend.fp32_precision)
                backend.fp32_precision = "ieee"
        yield


def _product_backends(device: torch.device) -> list[Any]:
    backends: Any = torch.backends
    if device.type == "cuda":
        return [backends.cuda.matmul, backends.cudnn.conv]
    return [backends.mkldnn.matmul, backends.mkldnn.conv]


class PreciseModule(nn.Module):
    """A module whose tensors follow ``.to()`` to any device, but never below float32."""

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        def keep_precision(tensor: Tensor) -> Tensor:
            moved = fn(tensor)
            narrowed = moved.is_floating_point() and moved.dtype.itemsize < 4
            return tensor.to(moved.device) if narrowed else moved

        return super()._apply(keep_precision, recurse)
