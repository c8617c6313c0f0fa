"""Two nudges to glibc's allocator, where CPU tensors come from. Elsewhere they do nothing."""

import ctypes
import sys

import torch


def keep_tile_memory() -> None:
    """Stop freed tiles being handed back to the system, only to be faulted in for the next tile.

    glibc does that until it has seen a large block freed, up to a limit of 32 MiB.
    """
    torch.empty(33_500_000, dtype=torch.uint8, device="cpu")


def release_free_memory() -> None:
    """Hand back the holes that freed frames leave in the heap, which can add up to a gigabyte."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
