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
