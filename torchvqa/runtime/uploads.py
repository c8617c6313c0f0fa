"""Copying to a CUDA device on a stream of its own, so that a copy runs beside the kernels."""

from collections.abc import Callable

import torch
from torch import Tensor


def start_upload(tensor: Tensor, device: torch.device) -> Callable[[], Tensor]:
    """Begin to copy pinned memory. Call the result, in any thread, to use the copy there."""
    stream = torch.cuda.Stream(device)  # From a pool that torch keeps.
    with torch.cuda.stream(stream):
        copy = tensor.to(device, non_blocking=True)
        copied = stream.record_event()

    def arrived() -> Tensor:
        user = torch.cuda.current_stream(device)
        user.wait_event(copied)
        copy.record_stream(user)  # Or its memory could be reused while kernels still read it.
        return copy

    return arrived
