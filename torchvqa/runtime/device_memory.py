"""How much memory is still free on a GPU, for choosing the size of a chunk."""

import torch

_ASSUMED_BYTES = 4_000_000_000  # Where the backend does not tell.


def spare_bytes(device: torch.device) -> int | None:
    """What torch could still allocate on an accelerator; None for any other device."""
    present = torch.accelerator.current_accelerator(check_available=True)
    if present is None or present.type != device.type:
        return None
    try:
        # Before torch 2.10 only each backend's own module can tell.
        ask = getattr(torch.accelerator, "get_memory_info", None)
        free, _ = (ask or torch.get_device_module(device).mem_get_info)(device)
        held, used = (
            torch.accelerator.memory_reserved(device),
            torch.accelerator.memory_allocated(device),
        )
    except (RuntimeError, AttributeError):
        return _ASSUMED_BYTES
    return free + held - used


def is_out_of_memory(error: BaseException) -> bool:
    """The CPU's allocator and several CUDA libraries raise a plain ``RuntimeError`` for it."""
    signs = ("out of memory", "can't allocate memory", "ALLOC_FAILED")
    is_named = isinstance(error, RuntimeError) and any(sign in str(error) for sign in signs)
    return is_named or isinstance(error, MemoryError | torch.OutOfMemoryError)
