"""Buffers that are reused for each chunk of a stream, so that memory is allocated only once."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor


class Scratch:
    """A new block of several frames is mapped afresh, and faulting it in costs more than a pass."""

    def __init__(self) -> None:
        self._tensors: dict[tuple[object, ...], Tensor] = {}

    def empty(self, key: object, dtype: torch.dtype, device: torch.device) -> Tensor:
        """A tensor of no elements, to be resized. It writes over the last one with this key."""
        if (whole := (key, dtype, device)) not in self._tensors:
            self._tensors[whole] = torch.empty(0, dtype=dtype, device=device)
        return self._tensors[whole].resize_(0)


def resized(room: Tensor, shape: Sequence[int]) -> Tensor:
    """``room.resize_(shape)``, but also for memory that NumPy has seen, which cannot grow."""
    if room.untyped_storage().nbytes() < room.itemsize * math.prod(shape):
        room.set_(room.new_empty(shape).untyped_storage())
    return room.resize_(shape)
