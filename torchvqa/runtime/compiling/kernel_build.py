"""Compiling one kernel ahead of time. `kernel_cache` runs this as a program."""

import pickle
import sys
import zipfile
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.export import Dim, ExportedProgram, export

from torchvqa.runtime.compiling.kernel_library import LEAST_SIDE, Kernel

_TRACED_SIZE = (182, 1916)  # Steers the compiler's choices; the kernel takes any size.
_CHECKED_SIZES = ((131, 203), (160, 160))
_OPTIONS = {
    "cpp.dynamic_threads": True,
    "cpp.enable_floating_point_contract_flag": "fast",
    "cpp.vec_isa_ok": True,  # Spares six trial builds; `_check` is the trial.
    # Only what is marked as `stored` goes to memory.
    "realize_reads_threshold": 10_000,
    "realize_acc_reads_threshold": 10_000,
    "realize_opcount_threshold": 10_000,
    "realize_opusers_threshold": 10_000,
    "unroll_reductions_threshold": 10,  # The best of nine points.
    "assert_indirect_indexing": False,
    "aot_inductor.compile_wrapper_opt_level": "O0",
    "aot_inductor.precompile_headers": False,  # They would fill 700 MB.
}


class _Call(nn.Module):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__()
        self._function = function

    def forward(self, *planes: Tensor) -> Any:
        return self._function(*planes)


@torch.no_grad()
def trace(function: Callable[..., Any], inputs: int) -> ExportedProgram:
    """One graph for planes of any height and width."""
    sides = {axis: Dim.DYNAMIC(min=LEAST_SIDE) for axis in (1, 2)}
    planes = tuple(_sample(inputs, _TRACED_SIZE))
    return export(_Call(function), planes, dynamic_shapes=((sides,) * inputs,), strict=False)


@torch.no_grad()
def build(function: partial[Any], inputs: int, path: Path) -> None:
    """Write the function as a shared library."""
    options = known_options(_OPTIONS)
    if hasattr(function.func, "is_narrow") and torch.backends.cpu.get_cpu_capability() == "AVX512":
        options["cpp.simdlen"] = 256
    package = torch._inductor.aoti_compile_and_package(
        trace(function, inputs),
        package_path=str(path.with_suffix(".pt2")),
        inductor_configs=options,
    )
    with zipfile.ZipFile(package) as archive:
        (library,) = (name for name in archive.namelist() if name.endswith((".so", ".pyd")))
        path.write_bytes(archive.read(library))
    _check(Kernel(path), function, inputs)


def known_options(options: dict[str, Any]) -> dict[str, Any]:
    """Those that this release of torch has. It would refuse the others, and they only tune."""
    known = import_module("torch._inductor.config").get_config_copy()
    return {name: value for name, value in options.items() if name in known}


def _check(kernel: Kernel, function: Callable[..., Any], inputs: int) -> None:
    """A compiler's fault must cost speed, and never a score."""
    for size in _CHECKED_SIZES:
        planes = _sample(inputs, size)
        result = function(*planes)
        expected = [result] if isinstance(result, Tensor) else result
        for got, wanted in zip(kernel(planes), expected, strict=True):
            error = (got.double() - wanted).abs().sum() if got.shape == wanted.shape else torch.inf
            if not error <= 1e-3 * wanted.double().abs().sum():
                raise RuntimeError("the compiled kernel disagrees with the eager one")


def _sample(inputs: int, size: tuple[int, int]) -> list[Tensor]:
    """Planes that are alike, and rougher from the top down."""
    noise = torch.rand(1 + inputs, 1, *size, generator=torch.Generator().manual_seed(0)) - 0.5
    roughness = torch.logspace(-3, -0.3, size[0])[:, None]
    return [0.5 + (noise[0] + own) * roughness for own in noise[1:]]


def main() -> None:
    module, name, inputs, constants = pickle.load(sys.stdin.buffer)
    try:
        build(partial(getattr(import_module(module), name), **constants), inputs, Path(sys.argv[1]))
    except Exception as error:
        print(f"{type(error).__name__}: {error}".partition("\n")[0])
        raise


if __name__ == "__main__":
    main()
