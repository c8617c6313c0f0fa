"""Running the hot loops as compiled kernels, when a metric was asked to.

A kernel is an ordinary function of planes. It is compiled once for each set of constants, and then
serves every frame size and every number of frames.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial, wraps
from typing import Any, TypeVar, cast

import torch
from torch import Tensor

from torchvqa.runtime.compiling import kernel_cache
from torchvqa.runtime.compiling.kernel_library import LEAST_SIDE, CompileError, Kernel
from torchvqa.runtime.locks import ForkSafeLock
from torchvqa.runtime.tiling import is_recorded, is_tiled

_Function = TypeVar("_Function", bound=Callable[..., Tensor | tuple[Tensor, ...]])

_wanted = ContextVar("fusing", default=False)
_kernels: dict[tuple[object, ...], Callable[..., Any]] = {}
_failed: set[str] = set()  # Kinds of device on which compiling does not work.
_lock = ForkSafeLock()


@contextmanager
def fusing() -> Iterator[None]:
    """Use compiled kernels in this block."""
    token = _wanted.set(True)
    try:
        yield
    finally:
        _wanted.reset(token)


def fused(function: _Function) -> _Function:
    """Mark a function as a kernel.

    Its positional arguments are ``(N, H, W)`` tensors of one shape, and its keyword arguments are
    constants that their ``repr`` tells apart. It gives a tensor, or a tuple, with ``N`` first.
    It runs as written outside `fusing`, for a gradient, in float64, and if it cannot be compiled.
    """

    @wraps(function)
    def dispatch(*planes: Tensor, **constants: Any) -> Any:
        if not torch.compiler.is_compiling() and _wanted.get() and _suits(planes):
            try:
                return _kernel(function, planes, constants)(*planes)
            except CompileError as error:
                _give_up(planes[0].device.type, error)
        return function(*planes, **constants)

    return cast(_Function, dispatch)


def narrow(kernel: _Function) -> _Function:
    """Mark a kernel that is faster on vectors of eight floats, even where the CPU has sixteen."""
    kernel.__dict__["is_narrow"] = True
    return kernel


def is_fusing(tensor: Tensor) -> bool:
    """Whether a kernel is being traced, so that shifted slices cost less than matrix products."""
    return torch.compiler.is_compiling() and not is_recorded(tensor)


def stored(tensor: Tensor) -> Tensor:
    """In a kernel, write this to memory once. All else is computed anew wherever it is read."""
    if not is_fusing(tensor):
        return tensor
    tensor = tensor.contiguous()
    return tensor.as_strided(tensor.shape, tensor.stride())


def _suits(planes: tuple[Tensor, ...]) -> bool:
    first = planes[0]
    return (
        all(type(plane) is Tensor and plane.dtype == torch.float32 for plane in planes)
        and all(plane.shape == first.shape for plane in planes)
        and first.ndim == 3
        and min(first.shape[1:]) >= LEAST_SIDE
        and first.device.type not in {"meta", *_failed}
        and len(first) > 0
        and not is_recorded(*planes)
    )


def _kernel(
    function: Callable[..., Any], planes: tuple[Tensor, ...], constants: dict[str, Any]
) -> Callable[..., Any]:
    key = (function, repr(constants), is_tiled(planes[0]))
    if key not in _kernels:
        with _lock:
            if planes[0].device.type in _failed:  # While this thread waited.
                return partial(function, **constants)
            if key not in _kernels:
                _kernels[key] = (
                    partial(_plane_by_plane, kernel_cache.load(function, len(planes), constants))
                    if is_tiled(planes[0])
                    else partial(_all_at_once, _traced(function, constants))
                )
    return _kernels[key]


def _plane_by_plane(run: Kernel, *planes: Tensor) -> Any:
    rows = [run([plane[i : i + 1].contiguous() for plane in planes]) for i in range(len(planes[0]))]
    results = rows[0] if len(rows) == 1 else [torch.cat(each) for each in zip(*rows, strict=True)]
    return results[0] if len(results) == 1 else tuple(results)


def _traced(function: Callable[..., Any], constants: dict[str, Any]) -> Callable[..., Any]:
    return torch.compile(partial(function, **constants), dynamic=True, fullgraph=True)


def _all_at_once(compiled: Callable[..., Any], *planes: Tensor) -> Any:
    # `torch.compile` would start again for a single plane, and for each new pattern of strides.
    count = len(planes[0])
    given = [plane.expand(max(count, 2), -1, -1).contiguous().detach() for plane in planes]
    try:
        with torch.no_grad():
            result = compiled(*given)
    except (torch._dynamo.exc.TorchDynamoException, torch._dynamo.exc.FailOnRecompileLimitHit) as e:
        raise CompileError(str(e).strip().partition("\n")[0]) from e
    return result[:count] if isinstance(result, Tensor) else tuple(part[:count] for part in result)


def _give_up(device: str, error: Exception) -> None:
    if device not in _failed:
        _failed.add(device)
        message = f"cannot compile for {device}, so the metrics run eagerly: {error}"
        warnings.warn(message, RuntimeWarning, stacklevel=1)
