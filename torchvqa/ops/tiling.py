"""Cutting work into pieces that fit the CPU's cache. Other devices take it whole."""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from torchvqa.ops.allocator import keep_tile_memory
from torchvqa.ops.workers import map_groups

# A handful of float32 maps of this many pixels stay in cache, and are worth the cost of a call.
CACHE_PIXELS = 350_000
_TILED_DEVICES = ("cpu",)

keep_tile_memory()


def is_tiled(tensor: Tensor) -> bool:
    """Whether small tiles pay: on the CPU, unless a compiler is fusing the operations."""
    return tensor.device.type in _TILED_DEVICES and not torch.compiler.is_compiling()


def is_recorded(*tensors: Tensor) -> bool:
    """Whether autograd is following any of these."""
    return torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors)


def map_planes(
    function: Callable[..., Tensor], *planes: Tensor, pixels: int = CACHE_PIXELS
) -> Tensor:
    """Apply a function of ``(N, H, W)`` tensors to ``(..., H, W)`` ones, in cache-sized groups."""
    *leading, height, width = planes[0].shape
    flat = [plane.flatten(0, -3) for plane in planes]
    if is_tiled(planes[0]):
        groups = [plane.split(max(1, pixels // (height * width))) for plane in flat]
        result = torch.cat(map_groups(function, list(zip(*groups, strict=True))))
    else:
        result = function(*flat)
    return result.unflatten(0, leading)


def strips(planes: Tensor, *, window: int, pixels: int = CACHE_PIXELS) -> Iterator[Tensor]:
    """Cut ``(N, H, W)`` into bands of rows that together hold each ``window``-row position once."""
    count, height, width = planes.shape
    if not is_tiled(planes):
        yield planes
        return
    rows = max(16, (pixels // (count * width) - window + 1) // 16 * 16)
    for top in range(0, height - window + 1, rows):
        yield planes[:, top : top + rows + window - 1]
