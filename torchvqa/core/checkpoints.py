"""Keeping the weights that come with the package out of users' checkpoints.

Adding a metric to a model must not change the keys of that model's ``state_dict()``. So a part of a
metric is left out for as long as it is frozen and holds its shipped values. Once it is trainable,
or has been trained, refitted or replaced, it is saved like any other module.
"""

from typing import Any

import torch
from torch import Tensor, nn

_State = dict[str, Any]


class ShippedWeights:
    """The values that some of a module's children had when they came from the package."""

    def __init__(self) -> None:
        self._parts: dict[str, _State] = {}

    def add(self, name: str, child: nn.Module) -> None:
        self._parts[name] = {key: value.clone() for key, value in child.state_dict().items()}

    def leave_out(self, module: nn.Module, state: _State, prefix: str) -> None:
        """Remove the parts that are still as shipped from a state that is being saved."""
        for name, shipped, own in self._fitting(module):
            is_frozen = getattr(module.get_submodule(name), "_frozen", True)
            if is_frozen and all(_is_unchanged(own[key], shipped[key]) for key in own):
                for key in own:
                    state.pop(f"{prefix}{name}.{key}", None)

    def fill_in(self, module: nn.Module, state: _State, prefix: str) -> None:
        """A state that is being loaded, and says nothing of a part, stands for the shipped one."""
        for name, shipped, own in self._fitting(module):
            if not any(key.startswith(f"{prefix}{name}.") for key in state):
                for key, tensor in own.items():
                    device = "cpu" if tensor.is_meta else tensor.device
                    values = torch.empty_like(tensor, device=device).copy_(shipped[key])
                    state[f"{prefix}{name}.{key}"] = values

    def _fitting(self, module: nn.Module) -> list[tuple[str, _State, _State]]:
        """The name, shipped state and present state of each part that still has its layout."""
        found = []
        for name, shipped in self._parts.items():
            child = getattr(module, name, None)
            own = child.state_dict() if isinstance(child, nn.Module) else {}
            if own.keys() == shipped.keys() and all(own[k].shape == shipped[k].shape for k in own):
                found.append((name, shipped, own))
        return found


def _is_unchanged(tensor: Tensor, shipped: Tensor) -> bool:
    if type(tensor) is not Tensor:  # A fake or a sharded tensor, whose values are not at hand.
        return False
    return tensor.is_meta or torch.equal(tensor.cpu().to(shipped.dtype), shipped)
