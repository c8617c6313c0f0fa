"""Trying a kernel against its definition on a small input, before it is trusted with a user's."""

import os
import shutil
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache
from importlib import import_module
from typing import Any

import torch
from torch import Tensor

from torchvqa.ops.denoising.patch_search import match_patches

_Function = Callable[..., Any]

_ROUNDING = 1e-4  # Of a result's size.
_TIPPING = 0.01  # Likewise, where rounding can move a few counts, thresholds and matches.
_WITH_THRESHOLDS = ("three_step_search", "shrink_noise", "filter_groups")


class Guarded:
    """Runs a kernel that has passed its trial with these constants, and otherwise the definition.

    Attributes:
        fault: Why the kernel is no longer used.
    """

    def __init__(
        self, module: str, name: str, definition: _Function, *, counts: bool = False
    ) -> None:
        self._tolerance = _TIPPING if counts or name in _WITH_THRESHOLDS else _ROUNDING
        self.module, self._name, self._definition = module, name, definition
        self._passed: set[object] = set()
        self.fault: str | None = None

    def __call__(self, *tensors: Any, **constants: Any) -> Any:
        device = (tensors[0] if isinstance(tensors[0], Tensor) else tensors[0][0]).device
        if self.fault is None and (device.type != "cuda" or has_compiler()):
            try:
                with torch.cuda.device(device) if device.type == "cuda" else nullcontext():
                    if kernel := self._tried(device, tensors, constants):
                        return kernel(*tensors, **constants)
            except torch.OutOfMemoryError:
                raise
            except Exception as error:  # Triton, its compiler and the driver each raise their own.
                self.fault = f"{type(error).__name__}: {str(error).strip().splitlines()[-1:]}"
                message = f"the GPU kernel {self._name} is not used, which is slower: {self.fault}"
                warnings.warn(message, RuntimeWarning, stacklevel=1)
        return self._definition(*tensors, **constants)

    def _tried(
        self, device: torch.device, tensors: tuple[Any, ...], constants: dict[str, Any]
    ) -> _Function | None:
        kernel = getattr(import_module(f"torchvqa.kernels.cuda.{self.module}"), self._name)
        small = constants | {k: v for k, v in {"first": 1, "stop": 2}.items() if k in constants}
        if (key := (device, repr(small))) not in self._passed:
            if device.type == "cuda" and torch.cuda.is_current_stream_capturing():
                return None  # A trial waits for its result, which a CUDA graph cannot.
            found, wanted = (
                _outcome(function, _sample(self._name, len(tensors), small, device), small)
                for function in (kernel, self._definition)
            )
            for ours, theirs in zip(found, wanted, strict=True):
                if not _agree(ours, theirs, self._tolerance):
                    raise ArithmeticError("it differs from the tensor version")
            self._passed.add(key)
        return kernel


@cache
def has_compiler() -> bool:
    """Triton builds the code that launches its kernels with a C compiler."""
    if os.environ.get("CC") or shutil.which("gcc") or shutil.which("clang"):
        return True
    message = (
        "Triton finds no C compiler, so metrics run on the GPU as tensor operations, which is "
        "slower; install gcc or clang, or name one in CC"
    )
    warnings.warn(message, RuntimeWarning, stacklevel=1)
    return False


def _agree(ours: Tensor, theirs: Tensor, tolerance: float) -> bool:
    if not ours.is_floating_point():
        return bool((ours != theirs).sum() <= _TIPPING * ours.numel())
    return bool((ours - theirs).abs().sum() <= tolerance * theirs.abs().sum() + 1e-6)


def _outcome(function: _Function, tensors: list[Any], constants: dict[str, Any]) -> list[Tensor]:
    """The results, and the sums that it may have added to."""
    result = function(*tensors, **constants)
    changed = tensors[-1] if isinstance(tensors[-1], list) else []
    return [*([result] if isinstance(result, Tensor) else result), *changed]


def _sample(name: str, count: int, constants: dict[str, Any], device: torch.device) -> list[Any]:
    """Arguments of more than one tile each way, from a moving, noisy 8-bit picture."""
    generator, side = torch.Generator().manual_seed(0), 45 + 2 * constants.get("block", 0)
    noise = torch.rand(
        6, 2, side, side + 26, generator=generator, dtype=torch.float32, device="cpu"
    )
    rows, columns = (torch.arange(n, device="cpu") for n in noise.shape[2:])
    waves = [(rows[:, None] / 5 + t / 3).sin() * (columns**2 / 300 - t / 4).sin() for t in range(6)]
    planes = list(
        ((torch.stack(waves)[:, None] * 90 + noise * 30 + 110).round() / 255).float().to(device)
    )
    pieces = [torch.stack(planes[:3], 1)]
    if name == "label_regions":
        return [(noise[0] > 0.45).to(device)]
    if name == "ssim_gradient":
        return [
            *planes[:2],
            planes[2][:, len(constants["taps"]) - 1 :, len(constants["taps"]) - 1 :],
        ]
    if name == "match_patches":
        return [pieces]
    if name == "filter_groups":
        grid = {key: constants[key] for key in ("first", "patch", "stride")}
        members = match_patches(pieces, stop=2, bias=0, limit=0.004, **grid)
        basic = [pieces[0] * 0.9] * (constants["patch"] == 7)
        return [pieces, basic, members, [torch.zeros_like(pieces[0])]]
    return planes[:count]
