"""Cutting frames into groups and strips that fit the CPU's cache. A GPU takes them whole."""

from collections.abc import Callable, Iterator
from itertools import starmap

import torch
from torch import Tensor
from torch.nn.functional import pad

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


def map_planes(
    function: Callable[..., Tensor],
    *planes: Tensor,
    pixels: int = CACHE_PIXELS,
    frugal: bool = False,
) -> Tensor:
    """Apply a function of ``(N, H, W)`` tensors to ``(..., H, W)`` ones, in cache-sized groups.

    ``frugal`` runs the groups one after another, which is slower but takes less memory.
    """
    *leading, height, width = planes[0].shape
    flat = [plane.flatten(0, -3) for plane in planes]
    if is_tiled(planes[0]):
        groups = [plane.split(max(1, pixels // (height * width))) for plane in flat]
        calls = list(zip(*groups, strict=True))
        results = list(starmap(function, calls)) if frugal else map_groups(function, calls)
        result = results[0] if len(results) == 1 else torch.cat(results)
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


def padded_strips(
    planes: Tensor, *, margin: int, multiple: int = 1, pixels: int = CACHE_PIXELS
) -> Iterator[Tensor]:
    """Bands of rows with a margin all round, in which the planes' edges repeat.

    Inside the margins, the sides are first rounded up to a ``multiple`` that divides 16.
    """
    count, height, width = planes.shape
    whole = height + -height % multiple
    rows = max(16, pixels // (count * width) // 16 * 16) if is_tiled(planes) else whole
    for top in range(0, whole, rows):
        start, stop = top - margin, min(top + rows, whole) + margin
        margins = (margin, margin + -width % multiple, max(0, -start), max(0, stop - height))
        yield pad(planes[:, max(0, start) : stop], margins, mode="replicate")
