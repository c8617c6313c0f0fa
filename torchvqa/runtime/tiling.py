"""Cutting frames into groups that fit the CPU's cache. A GPU takes them whole."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor

from torchvqa.runtime.thread_pool import map_groups

# A handful of float32 maps of this many pixels stay in cache, and are worth the cost of a call.
CACHE_PIXELS = 350_000
_TILED_DEVICES = ("cpu",)


def is_tiled(tensor: Tensor) -> bool:
    """Whether small tiles pay: on the CPU, unless a compiler is fusing the operations."""
    return tensor.device.type in _TILED_DEVICES and not torch.compiler.is_compiling()


def is_recorded(*tensors: Tensor) -> bool:
    """Whether autograd is following any of these."""
    return torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors)


def map_planes(function: Callable[..., Any], *planes: Tensor, pixels: int = CACHE_PIXELS) -> Any:
    """Apply a function of ``(N, H, W)`` tensors to ``(..., H, W)`` ones, in cache-sized groups.

    It gives a tensor with ``N`` first, or a tuple of such.
    """
    *leading, height, width = planes[0].shape
    flat = [plane.flatten(0, -3) for plane in planes]
    count = max(1, pixels // (height * width))
    if is_tiled(planes[0]) and count < len(flat[0]):
        results = map_groups(function, list(zip(*(p.split(count) for p in flat), strict=True)))
    else:
        results = [function(*flat)]

    def joined(parts: Sequence[Tensor]) -> Tensor:
        return (parts[0] if len(parts) == 1 else torch.cat(list(parts))).unflatten(0, leading)

    if isinstance(results[0], Tensor):
        return joined(results)
    return tuple(map(joined, zip(*results, strict=True)))


def of_all_planes(function: Callable[..., Any], *planes: Tensor, **constants: Any) -> Any:
    """`map_planes` in one call, for a function that divides its own work."""
    whole = planes[0].numel()
    return map_planes(partial(function, **constants), *planes, pixels=whole)
