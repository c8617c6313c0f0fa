"""Buffers that are reused for each chunk of a stream, so that memory is allocated only once."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

_ALWAYS_MAPPED = 32 * 2**20  # Bytes. From this size on, glibc takes a block from the system.


class Scratch:
    """A new block of several frames is mapped afresh, and faulting it in costs more than a pass."""

    def __init__(self) -> None:
        self._tensors: dict[tuple[object, ...], Tensor] = {}

    def empty(self, key: object, dtype: torch.dtype, device: torch.device) -> Tensor:
        """A tensor of no elements, to be resized. It writes over the last one with this key."""
        if (whole := (key, dtype, device)) not in self._tensors:
            self._tensors[whole] = torch.empty(0, dtype=dtype, device=device)
        return self._tensors[whole].resize_(0)


def mapped_empty(like: Tensor, shape: Sequence[int], dtype: torch.dtype) -> Tensor:
    """For a window of large frames, each of which goes back to the system when it is dropped.

    A 4K frame of floats is just small enough for the heap, where a window of them leaves a gigabyte
    of holes. The room that is asked for beyond it is never touched, and so costs nothing.
    """
    count, mapped = math.prod(shape), _ALWAYS_MAPPED // dtype.itemsize
    if like.is_cpu and mapped // 2 < count < mapped:
        return like.new_empty(mapped, dtype=dtype)[:count].view(*shape)
    return like.new_empty(shape, dtype=dtype)


def resized(room: Tensor, shape: Sequence[int]) -> Tensor:
    """``room.resize_(shape)``, but also for memory that NumPy has seen, which cannot grow."""
    if room.untyped_storage().nbytes() < room.itemsize * math.prod(shape):
        room.set_(room.new_empty(shape).untyped_storage())
    return room.resize_(shape)
