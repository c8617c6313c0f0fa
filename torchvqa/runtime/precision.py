"""Keeping float32 arithmetic inside a program that runs in less.

Autocast belongs to a thread, so a metric switches it off while it works. The TF32 and bfloat16
settings for matrix products and convolutions belong to the whole process, so they are only read.
Metrics call the `matmul` and `conv2d` below, which stay precise whatever those settings are.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, Literal

import torch
from torch import Tensor


def without_autocast(device: torch.device) -> AbstractContextManager[Any]:
    """Switch autocast off on a device, for this thread."""
    if torch.compiler.is_compiling() or torch.amp.is_autocast_available(device.type):
        return torch.autocast(device.type, enabled=False)
    return nullcontext()


def is_reduced(operation: Literal["matmul", "conv"], tensor: Tensor) -> bool:
    """Whether the program lets torch round this tensor to TF32 or bfloat16 in such an operation.

    A compiled graph cannot follow that setting, so while one is traced the answer is no.
    """
    if tensor.dtype != torch.float32 or torch.compiler.is_compiling():
        return False
    backends: Any = torch.backends
    if tensor.is_cuda:
        backend = backends.cuda.matmul if operation == "matmul" else backends.cudnn.conv
    elif tensor.is_cpu:
        backend = getattr(backends.mkldnn, operation)
    else:
        return False
    return backend.fp32_precision in ("tf32", "bf16")


def is_quick_in_bfloat16(tensor: Tensor) -> bool:
    """Whether the tensor needs no gradient, and is float32 on a CPU with Intel's matrix unit."""
    if torch.compiler.is_compiling() or tensor.requires_grad:
        return False
    return tensor.is_cpu and tensor.dtype == torch.float32 and _has_matrix_unit()


@cache
def _has_matrix_unit() -> bool:
    """The system too must allow it. Without one, bfloat16 can be far slower than float32."""
    start = getattr(torch.cpu, "_init_amx", None)
    return start is not None and torch.backends.mkldnn.is_available() and bool(start())


def matmul(first: Tensor, second: Tensor) -> Tensor:
    """``first @ second``, by way of float64 if float32 would be rounded."""
    if is_reduced("matmul", first):
        return (first.double() @ second.double()).float()
    return first @ second


def matmul_each(matrix: Tensor, stack: Tensor) -> Tensor:
    """One matrix times each of a stack ``(N, rows, columns)``, whose rounding ignores the rest."""
    if is_reduced("matmul", stack):
        return matmul_each(matrix.double(), stack.double()).float()
    return torch.bmm(matrix.expand(len(stack), -1, -1), stack)


def conv2d(
    planes: Tensor,
    weight: Tensor,
    bias: Tensor | None = None,
    *,
    stride: Sequence[int] = (1, 1),
    groups: int = 1,
) -> Tensor:
    """A convolution with no padding, in at least float32."""
    if not is_reduced("conv", planes):
        return torch.conv2d(planes, weight, bias, stride, groups=groups)
    if planes.is_cuda:
        # cuDNN uses TF32 by default, and float64 is slow there. This form refuses it for one call.
        cudnn = torch.backends.cudnn
        repeatable = cudnn.deterministic or torch.are_deterministic_algorithms_enabled()
        layout = (stride, (0, 0), (1, 1), False, (0, 0), groups)
        return torch.ops.aten._convolution(
            planes, weight, bias, *layout, cudnn.benchmark, repeatable, cudnn.enabled, False
        )
    wide = None if bias is None else bias.double()
    return conv2d(planes.double(), weight.double(), wide, stride=stride, groups=groups).float()
