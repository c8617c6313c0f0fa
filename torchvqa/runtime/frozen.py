"""Using a user's network inside a metric, where nothing can train it or save it."""

import copy
import hashlib
from collections.abc import Callable
from itertools import chain
from typing import Any, Self

import torch
from torch import Tensor, nn

from torchvqa.runtime.modules import StableModule


class FrozenCopy(StableModule):
    """Calls a function, or a copy of a module that follows its parent only from device to device.

    The copy is no child module, so it is in no checkpoint and no optimiser, and stays in eval mode.

    Attributes:
        title: Where its class or function is defined, with the name.
    """

    place: Tensor

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__()
        named = function if hasattr(function, "__qualname__") else type(function)
        self.title, own = f"{named.__module__}.{named.__qualname__}", []
        if isinstance(function, nn.Module):
            function = copy.deepcopy(function).eval().requires_grad_(False)
            own = [*function.parameters(), *function.buffers()]
        self._held = (function,)
        self._dtype = next((each.dtype for each in own if each.is_floating_point()), None)
        place = torch.empty(0, device=own[0].device if own else None)
        self.register_buffer("place", place, persistent=False)

    @property
    def function(self) -> Any:
        return self._held[0]

    def forward(self, *frames: Tensor) -> Any:
        return self.function(*(each.to(self._dtype or each.dtype) for each in frames))

    def identity(self) -> str:
        """For a result's settings: a digest of a module's weights and plain attributes."""
        if not isinstance(module := self.function, nn.Module):
            return f"callable {self.title}"
        digest = hashlib.sha256(self.title.encode())
        for part in module.modules():
            public = {key: value for key, value in vars(part).items() if key[0] != "_"}
            for key, value in chain(
                public.items(), part._parameters.items(), part._buffers.items()
            ):
                if isinstance(value, Tensor):
                    value = value.detach().cpu().flatten().contiguous().view(torch.uint8)
                    digest.update(value.numpy().data)
                elif " at 0x" not in (text := f"{key}={value!r}"):
                    digest.update(text.encode())
        return f"sha256:{digest.hexdigest()[:16]}"

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        super()._apply(fn, recurse)
        if isinstance(self.function, nn.Module) and not self.place.is_meta:
            self.function.to(self.place.device)
        return self
