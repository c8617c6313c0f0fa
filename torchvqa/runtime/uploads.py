"""Copying to a CUDA device on a stream of its own, so that a copy runs beside the kernels."""

from collections.abc import Callable
from functools import cache
from typing import Any

import torch
from torch import Tensor


def start_upload(tensor: Tensor, device: torch.device) -> Callable[[], Tensor]:
    """Begin to copy pinned memory. Call the result, in any thread, to use the copy there."""
    # A new thread is on the first GPU, and entering a stream from there would start that one too.
    with (
        torch.cuda.device(device),
        torch.cuda.stream(stream := _stream(torch.cuda.current_device())),
    ):
        copy = tensor.to(device, non_blocking=True)
        copied = stream.record_event()

    def arrived() -> Tensor:
        user = torch.cuda.current_stream(device)
        user.wait_event(copied)
        copy.record_stream(user)  # Or its memory could be reused while kernels still read it.
        return copy

    return arrived


@cache
def _stream(index: int) -> Any:
    """Torch keeps freed memory for the stream that had it, so each device has just one."""
    return torch.cuda.Stream(index)
