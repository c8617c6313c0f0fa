"""A cache for constant tensors that cannot be buffers of a module.

Some depend on the size of the input, and others belong to a plain function.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import torch
from torch import Tensor

_T = TypeVar("_T")

_IN_GRAPHS: dict[int, object] = {}


def constant(make: Callable[..., _T], like: Tensor, *arguments: Any, most: int = 8) -> _T:
    """``make(*arguments, device)``, kept for the next call with the same arguments.

    Nothing is kept from a trace or a fake tensor, whose results would be of no use to real ones.
    """
    if torch.compiler.is_compiling() or type(like) is not Tensor:
        return make(*arguments, like.device)
    if like.is_cuda and torch.cuda.is_current_stream_capturing():
        # A graph's memory is written only when it runs, and it may outlive a place in the cache.
        found = _keeping(make, most).get((*arguments, like.device))
        _IN_GRAPHS.setdefault(id(found), found)
        return make(*arguments, like.device) if found is None else found
    kept, key = _keeping(make, most), (*arguments, like.device)
    if (found := kept.pop(key, None)) is None:
        with torch.inference_mode(False):  # Or a later backward pass could not use the result.
            found = make(*key)
    kept[key] = found
    for oldest in list(kept)[:-most]:
        kept.pop(oldest, None)
    return found


@cache
def _keeping(make: Callable[..., Any], most: int) -> dict[tuple[Any, ...], Any]:
    """By their arguments, from the one that was used longest ago."""
    return {}
