"""Constants that depend on the input's size, so that they cannot be buffers."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

import torch
from torch import Tensor

_T = TypeVar("_T")


def constant(make: Callable[..., _T], like: Tensor, *arguments: Any) -> _T:
    """``make(*arguments, device)``, kept for the next call with the same arguments.

    Nothing is kept from a trace or a fake tensor, whose results would be of no use to real ones.
    """
    if torch.compiler.is_compiling() or type(like) is not Tensor:
        return make(*arguments, like.device)
    return _kept(make, *arguments, like.device)


@lru_cache(maxsize=8)
def _kept(make: Callable[..., Any], *arguments: Any) -> Any:
    with torch.inference_mode(False):  # Or a later backward pass could not use it.
        return make(*arguments)
