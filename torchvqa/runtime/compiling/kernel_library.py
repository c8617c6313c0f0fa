"""Calling a shared library that AOTInductor built, through its C interface.

Torch's own loaders hold the GIL during a call, so the workers would take turns. `ctypes` does not.
"""

import ctypes
from ctypes import byref, c_char_p, c_size_t, c_void_p, py_object
from pathlib import Path

import torch
from torch import Tensor

from torchvqa.runtime.thread_pool import MOST_WORKERS

LEAST_SIDE = 16  # Of the planes that a kernel takes.

# Torch hands its tensors' handles over in capsules.
_unwrap = ctypes.PYFUNCTYPE(c_void_p, py_object, c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_wrap = ctypes.PYFUNCTYPE(py_object, c_void_p, c_char_p, c_void_p)(
    ("PyCapsule_New", ctypes.pythonapi)
)


class CompileError(Exception):
    """A kernel could not be built, kept, loaded or run."""


class Kernel:
    """A function of contiguous ``(1, H, W)`` planes. Several threads may call it at once."""

    def __init__(self, path: Path) -> None:
        self._library, self._name = ctypes.CDLL(str(path)), path.name
        self._models, self._outputs = c_void_p(), c_size_t()
        self._call("CreateWithDevice", byref(self._models), c_size_t(MOST_WORKERS), b"cpu", None)
        self._call("GetNumOutputs", self._models, byref(self._outputs))

    def __call__(self, planes: list[Tensor]) -> list[Tensor]:
        # The library frees the handles that it is given, and we own those that it gives.
        capsules = torch._C._aoti.unsafe_alloc_void_ptrs_from_tensors(planes)
        inputs = (c_void_p * len(planes))(*(_unwrap(capsule, None) for capsule in capsules))
        outputs, count = (c_void_p * self._outputs.value)(), c_size_t(len(planes))
        self._call("Run", self._models, inputs, count, outputs, self._outputs, None, None)
        capsules = [_wrap(handle, None, None) for handle in outputs]
        return torch._C._aoti.alloc_tensors_by_stealing_from_void_ptrs(capsules)

    def _call(self, action: str, *arguments: object) -> None:
        if getattr(self._library, f"AOTInductorModelContainer{action}")(*arguments):
            raise CompileError(f"{self._name} failed in {action}")
