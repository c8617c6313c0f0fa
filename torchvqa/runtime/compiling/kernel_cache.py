"""Compiled CPU kernels on disk, so that only the first run on a machine pays for them."""

import hashlib
import logging
import os
import pickle
import platform
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import torch
from filelock import FileLock

from torchvqa.files import cache_folder, staged
from torchvqa.runtime.compiling.kernel_library import CompileError, Kernel

_log = logging.getLogger("torchvqa")


def load(function: Callable[..., Any], inputs: int, constants: dict[str, Any]) -> Kernel:
    """The function for one contiguous plane of each input, built first if it is not on disk."""
    name = function.__name__.strip("_")
    identity = repr((_machine_and_source(), function.__module__, name, constants))
    try:
        folder = cache_folder("kernels")
        path = folder / f"{name}-{_digest(identity.encode())}.so"
        if not _is_whole(path):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with FileLock(folder / "lock"):  # Of many workers, one builds and the others wait.
                if not _is_whole(path):
                    _build(path, (function.__module__, function.__name__, inputs, constants))
        return Kernel(path)
    except (OSError, RuntimeError, AttributeError) as error:
        raise CompileError(str(error)) from error


def _build(path: Path, request: tuple[Any, ...]) -> None:
    """In another process, since a trace changes global state under the threads that are scoring."""
    default = {"darwin": "clang++", "win32": "cl"}.get(sys.platform, "g++")
    if not shutil.which(compiler := os.environ.get("CXX", default)):
        raise CompileError(f"there is no C++ compiler {compiler!r}; install one, or set CXX")
    name, start = path.stem.partition("-")[0], time.perf_counter()
    _log.info("compiling the kernel %s, which takes about a minute", name)
    with staged(path) as temporary:
        process = subprocess.run(
            [sys.executable, "-P", "-m", "torchvqa.runtime.compiling.kernel_build", temporary],
            input=pickle.dumps(request),
            capture_output=True,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        )
        if process.returncode:
            said = process.stdout.decode(errors="replace").strip().rpartition("\n")[2]
            raise CompileError(f"{name}: {said or f'the build ended with {process.returncode}'}")
        path.with_suffix(".sum").write_text(_digest(temporary.read_bytes()))
    _log.info("that took %.0f s; later runs reuse it from %s", time.perf_counter() - start, path)


def _is_whole(path: Path) -> bool:
    """Loading a library that was cut short would crash the process."""
    try:
        return path.with_suffix(".sum").read_bytes() == _digest(path.read_bytes()).encode()
    except FileNotFoundError:
        return False


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:20]


@cache
def _machine_and_source() -> tuple[object, ...]:
    """All that a kernel's code depends on, apart from its function and constants."""
    # Where torch cannot list the CPU's features, a kernel serves only the host that built it.
    features = getattr(torch.cpu, "get_capabilities", lambda: {platform.node(): True})()
    flags = [name for name, value in features.items() if value is True]
    sources = sorted(Path(__file__).parents[2].rglob("*.py"))
    return (
        torch.__version__,
        torch.backends.cpu.get_cpu_capability(),
        (platform.machine(), sys.platform, sys.version_info[:2], *sorted(flags)),
        _digest(b"".join(source.read_bytes() for source in sources)),
    )
