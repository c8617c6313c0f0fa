"""The one place that chooses between an operation's tensor definition and its fused kernel.

Each operation is a ``torch.library`` operator, which ``torch.compile`` sees as one step.
The definition runs for float64, on a device with no kernel, for a gradient that has none, under
``torch.func``, in an exported program, and with ``TORCHVQA_KERNELS=0``.
"""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad
from torch.jit import is_tracing  # type: ignore[attr-defined]

from torchvqa.errors import CompilerError
from torchvqa.kernels.cuda.trial import Guarded
from torchvqa.ops.color import from_codes
from torchvqa.ops.surrogate_gradient import with_gradient
from torchvqa.runtime.thread_pool import is_wrapped
from torchvqa.runtime.tiling import is_recorded, map_planes

_Function = Callable[..., Any]

_SWITCH = "TORCHVQA_KERNELS"
_TYPES = (torch.float32, torch.uint8, torch.uint16, torch.int16, torch.int64, torch.bool)
_MOST_TAPS = 33  # A kernel is unrolled over its taps, and a longer one would compile for too long.
_LIBRARY = torch.library.Library("torchvqa", "DEF")

HAS_TRITON = find_spec("triton") is not None
GPU_TYPE = "cuda"
GPU_KERNELS: dict[str, Guarded] = {}
_numba_faults: list[str] = []


def kernels_are_on() -> bool:
    return os.environ.get(_SWITCH, "1").lower() not in ("0", "off", "false", "no")


@contextmanager
def without_kernels() -> Iterator[None]:
    """Turn them off for the whole process, during this block."""
    before, os.environ[_SWITCH] = os.environ.get(_SWITCH, "1"), "0"
    try:
        yield
    finally:
        os.environ[_SWITCH] = before


def fused(
    definition: _Function,
    module: str,
    *,
    gradient: _Function | None = None,
    is_symmetric: bool = True,
    mutates: Sequence[str] = (),
    counts: bool = False,
    cuda: bool = False,
    by_plane: bool = True,
) -> _Function:
    """Make the operator for a function whose kernel has the same name, in that module.

    Tensors are its positional arguments, and constants its keywords. Pixels may be floats or a
    decoder's integers. The first axis is a batch, and the kernel's results are contiguous.

    Args:
        gradient: From the result's gradient and the arguments, that of the first of two arguments.
        is_symmetric: Whether their order makes no difference, so that it serves the second too.
        counts: Whether the results hold counts or steps, which rounding can tip. Under a
            gradient their values then still come from the kernel, so a loss equals its score.
        cuda: Whether there is a kernel for CUDA too, under the same names, but in no subpackage.
        by_plane: Whether all tensors have the same batch, which may be cut into groups.
    """
    name = definition.__name__

    def plain(*tensors: Any, **constants: Any) -> Any:
        def of_floats(*parts: Any) -> Any:
            floats = [
                from_codes(p) if isinstance(p, Tensor) else [*map(from_codes, p)] for p in parts
            ]
            return definition(*floats, **constants)

        are_planes = by_plane and all(isinstance(each, Tensor) for each in tensors)
        return map_planes(of_floats, *tensors) if are_planes else of_floats(*tensors)

    def like_a_kernel(*tensors: Any, **constants: Any) -> Any:
        result = plain(*tensors, **constants)
        return (
            result.contiguous()
            if isinstance(result, Tensor)
            else tuple(r.contiguous() for r in result)
        )

    @cache
    def cpu_kernel() -> _Function:
        return getattr(import_module(f"torchvqa.kernels.cpu.{module}"), name)

    def on_cpu(*tensors: Any, **constants: Any) -> Any:
        try:
            return (cpu_kernel() if has_numba() else like_a_kernel)(*tensors, **constants)
        except CompilerError as error:
            _give_up(error)
            return like_a_kernel(*tensors, **constants)

    # A kernel keeps constants between calls, which a compiler's CUDA graphs would write over.
    schema = torch.library.infer_schema(definition, mutates_args=mutates)
    _LIBRARY.define(name + schema, tags=(torch.Tag.cudagraph_unsafe,))
    _LIBRARY.impl(name, on_cpu, "CPU")
    if cuda:
        GPU_KERNELS[name] = Guarded(module.rpartition(".")[2], name, like_a_kernel, counts=counts)
        _LIBRARY.impl(name, GPU_KERNELS[name], "CUDA")
    operator = getattr(torch.ops.torchvqa, name).default
    torch.library.register_fake(operator, like_a_kernel, lib=_LIBRARY)
    if gradient is not None:
        torch.library.register_autograd(
            operator, partial(_backward, gradient), setup_context=_remember, lib=_LIBRARY
        )

    def choose(*tensors: Any, **constants: Any) -> Any:
        given = list(_leaves(tensors))
        has_kernel = given[0].is_cpu or (cuda and HAS_TRITON and given[0].device.type == GPU_TYPE)
        is_short = max(len(constants.get("taps", ())), constants.get("window", 0)) <= _MOST_TAPS
        if not (is_short and has_kernel and _suit_kernels(given)):
            return plain(*tensors, **constants)
        has_gradient = gradient and (is_symmetric or not is_recorded(*given[1:]))
        if has_gradient or not is_recorded(*given):
            return operator(*tensors, **constants)
        smooth = plain(*tensors, **constants)
        if not counts:
            return smooth
        exact = operator(*(tensor.detach() for tensor in tensors), **constants)
        if isinstance(exact, Tensor):
            return with_gradient(exact, smooth)
        return tuple(with_gradient(*pair) for pair in zip(exact, smooth, strict=True))

    return choose


def _suit_kernels(tensors: list[Tensor]) -> bool:
    if not (kernels_are_on() and all(t.dtype in _TYPES for t in tensors)):
        return False
    if torch.compiler.is_compiling():
        return not torch.compiler.is_exporting()
    return not is_tracing() and not any(map(_is_transformed, tensors))


def has_numba() -> bool:
    """As far as is known. Numba itself is loaded only to compile a kernel."""
    _look_for_numba()
    return not _numba_faults


@cache
def _look_for_numba() -> None:
    try:
        if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
            raise ImportError("NUMBA_DISABLE_JIT is set")
        import_module("torchvqa.kernels.cpu.building")
        if find_spec("numba") is None:
            raise ImportError("it is not installed")
    except Exception as error:  # A broken install fails in many ways.
        _give_up(error)


def _give_up(error: Exception) -> None:
    if not _numba_faults:
        _numba_faults.append(str(error))
        message = f"Numba cannot be used, so metrics run several times slower on the CPU: {error}"
        warnings.warn(message, RuntimeWarning, stacklevel=1)


def _is_transformed(tensor: Tensor) -> bool:
    return is_wrapped(tensor) or forward_ad.unpack_dual(tensor).tangent is not None


def _leaves(tensors: Sequence[Any]) -> Iterator[Tensor]:
    for each in tensors:
        yield from [each] if isinstance(each, Tensor) else each


def _remember(
    ctx: Any, inputs: tuple[Tensor, ...], output: Any, keyword_only_inputs: Any = None
) -> None:
    ctx.save_for_backward(*inputs)
    ctx.constants = keyword_only_inputs or {}


def _backward(gradient: _Function, ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
    x, y = ctx.saved_tensors
    return tuple(
        gradient(upstream, *pair, **ctx.constants) if is_needed else None
        for pair, is_needed in zip(((x, y), (y, x)), ctx.needs_input_grad, strict=False)
    )
