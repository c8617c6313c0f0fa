"""A cache for constant tensors that cannot be buffers of a module.

Some depend on the size of the input, and others belong to a plain function.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, TypeVar

import torch
from torch import Tensor

_T = TypeVar("_T")


def constant(make: Callable[..., _T], like: Tensor, *arguments: Any, most: int = 8) -> _T:
    """``make(*arguments, device)``, kept for the next call with the same arguments.

    Nothing is kept from a trace or a fake tensor, whose results would be of no use to real ones.
    """
    if torch.compiler.is_compiling() or type(like) is not Tensor:
        return make(*arguments, like.device)
    return _keeping(make, most)(*arguments, like.device)


@cache
def _keeping(make: Callable[..., Any], most: int) -> Callable[..., Any]:
    # Outside inference mode, or a later backward pass could not use the result.
    @lru_cache(maxsize=most)
    def kept(*arguments: Any) -> Any:
        with torch.inference_mode(False):
            return make(*arguments)

    return kept
