"""The base of metrics and heads: modules whose tensors survive what is done to their parent.

A program may build its model under ``torch.inference_mode()`` or on the meta device, cast it to
bfloat16, or call ``to_empty``. A metric's filters and shipped weights are in no checkpoint, so
nothing would bring their values back afterwards.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import wraps
from itertools import chain
from typing import Any, ClassVar, Self

import torch
from torch import Tensor, nn


class StableModule(nn.Module):
    """Follows ``.to()`` to any device, but keeps its values, in at least float32.

    Its tensors are never inference tensors, which a backward pass could not use.
    """

    _needs_values: ClassVar[bool] = False  # If so, the meta device builds it on the CPU instead.

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "__init__" in vars(cls):
            cls.__init__ = _guarded(cls.__init__)  # type: ignore[method-assign]

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        def convert(tensor: Tensor) -> Tensor:
            moved = fn(tensor)
            if moved.is_floating_point() and moved.dtype.itemsize < 4:
                moved = torch.empty_like(tensor, device=moved.device)
            if moved is not tensor and not tensor.is_meta:
                moved.detach().copy_(tensor.detach())  # ``to_empty`` leaves it without values.
            return moved

        before = {name: tensor.detach() for name, tensor in self._tensors()}
        set_aside: dict[str, Tensor] = getattr(self, "_values_while_meta", {})
        with outside_inference_mode():
            super()._apply(convert, recurse)
        self._values_while_meta = {}
        for name, tensor in self._tensors():
            values = set_aside.get(name, before[name]) if before[name].is_meta else before[name]
            if tensor.is_meta:
                self._values_while_meta[name] = values
            elif before[name].is_meta and not values.is_meta:
                tensor.detach().copy_(values)
        return self

    def _tensors(self) -> Iterator[tuple[str, Tensor]]:
        return chain(
            self.named_parameters(remove_duplicate=False),
            self.named_buffers(remove_duplicate=False),
        )


def outside_inference_mode() -> AbstractContextManager[Any]:
    """Tensors that are made in this block can take part in a backward pass."""
    return torch.inference_mode(False) if torch.is_inference_mode_enabled() else nullcontext()


@contextmanager
def building_on_cpu() -> Iterator[torch.device | None]:
    """Make tensors with values. Gives the program's default device, if they should move to it."""
    default = torch.empty(0).device
    with outside_inference_mode(), nullcontext() if default.type == "cpu" else torch.device("cpu"):
        yield None if default.type in ("cpu", "meta") else default


def _guarded(constructor: Callable[..., None]) -> Callable[..., None]:
    @wraps(constructor)
    def construct(self: StableModule, /, *arguments: Any, **options: Any) -> None:
        with building_on_cpu() if self._needs_values else outside_inference_mode() as device:
            constructor(self, *arguments, **options)
        if device is not None:
            self.to(device)

    return construct
