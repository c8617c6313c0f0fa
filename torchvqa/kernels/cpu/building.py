"""Compiling a kernel on its first use, and keeping the result on disk."""

import hashlib
import logging
import os
import pickle
import re
import shutil
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from filelock import FileLock
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime.nrt import rtsys
from numba.core.serialize import dumps
from numba.extending import register_jitable

from torchvqa.files import cache_folder, staged
from torchvqa.runtime.locks import ForkSafeLock
from torchvqa.runtime.thread_pool import spread

_Function = Callable[..., Any]

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_njit: _Function = numba.njit
_jitable: _Function = register_jitable
_log = logging.getLogger("torchvqa")
_KEPT_SECONDS = 30 * 24 * 3600
_RESULTS: list[object] = []  # They own the machine code.
_lock = ForkSafeLock()


def inlined(function: _Function) -> _Function:
    """Mark a function that kernels call in their inner loops."""
    return _jitable(forceinline=True, **_OPTIONS)(function)


def routine(function: _Function) -> _Function:
    """Mark a function that kernels call about once a row."""
    return _jitable(**_OPTIONS)(function)


class Kernel:
    """Decorates ``function(*arguments, start, stop)``, which does those units of the work.

    A unit's result must not depend on which others are in the same call.
    """

    def __init__(self, function: _Function) -> None:
        self._function = function
        self._built: dict[object, _Function] = {}

    def run(self, *arguments: Any, units: int, pixels: int) -> None:
        """Do all the units, which together cost about as much as filtering that many pixels."""
        key = _key(arguments)
        if key not in self._built:
            kinds = tuple(map(_kind, (*arguments, 0, 0)))
            with _lock:
                self._built[key] = self._built.get(key) or _build(self._function, kinds)
        built = self._built[key]
        spread(lambda start, stop: built(*arguments, start, stop), units, pixels)


class Strided(tuple[Any, ...]):
    """An array of any strides, and then numbers. One build serves all its layouts."""


def _key(value: Any) -> object:
    """Tells apart all that `_kind` does, and much sooner."""
    if isinstance(value, Strided):
        return value[0].dtype, value[0].ndim, len(value)
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.c_contiguous, value.flags.f_contiguous
    return tuple(map(_key, value)) if isinstance(value, tuple) else type(value)


def _kind(value: Any) -> Any:
    if isinstance(value, Strided):
        return numba.types.Tuple([numba.typeof(value[0]).copy(layout="A"), *map(_kind, value[1:])])
    if isinstance(value, tuple):
        return numba.types.BaseTuple.from_types([_kind(each) for each in value])
    return numba.typeof(value)


def _build(function: _Function, kinds: tuple[Any, ...]) -> _Function:
    """A build is one file, which is read with no lock. Numba's own cache must be writable."""
    name = f"{function.__module__.rpartition('.')[2]}.{function.__name__.strip('_')}"
    digest = hashlib.sha256(f"{function.__module__} {kinds}".encode()).hexdigest()[:12]
    built = None
    with suppress(OSError, RuntimeError):  # A read-only or full disk, or no home folder.
        file = cache_root() / _environment() / f"{name}-{digest}.kernel"
        if built := _loaded(file):
            return built
        file.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{file}.lock"):
            if built := _loaded(file):
                return built
            _log.info("compiling the kernel %s, which takes a few seconds, once", name)
            result = _compile(function, kinds)
            built, content = result.entry_point, dumps(result._reduce())
            with staged(file) as temporary:
                temporary.write_bytes(hashlib.sha256(content).digest() + content)
        _prune(file.parent)
    if built is None:
        _log.info("compiling the kernel %s; the cache cannot be written, so every run does", name)
    return built or _compile(function, kinds).entry_point


def _compile(function: _Function, kinds: tuple[Any, ...]) -> Any:
    dispatcher = _njit(function, nogil=True, **_OPTIONS)
    dispatcher.compile(kinds)
    _RESULTS.append(dispatcher)
    return dispatcher.overloads[kinds]


def _loaded(file: Path) -> _Function | None:
    """Damaged machine code would crash the process, so it begins with its checksum."""
    stored = file.read_bytes() if file.is_file() else b""
    if stored[:32] != hashlib.sha256(stored[32:]).digest():
        return None
    with suppress(OSError):
        file.parent.touch()
    with global_compiler_lock:
        context = cpu_target.target_context
        rtsys.initialize(context)
        result = CompileResult._rebuild(context, *pickle.loads(stored[32:]))
    _RESULTS.append(result)
    return result.entry_point


def cache_root() -> Path:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return Path(chosen, "torchvqa") if chosen else cache_folder("kernels")


def _prune(own: Path) -> None:
    """Remove the builds of other releases and machines, once nothing has used them for long."""
    for entry in own.parent.iterdir():
        is_build = re.fullmatch(r"(.+-)?[0-9a-f]{20}(\.lock)?", entry.name)
        if is_build and entry != own and time.time() - entry.stat().st_mtime > _KEPT_SECONDS:
            shutil.rmtree(entry) if entry.is_dir() else entry.unlink()


@cache
def _environment() -> str:
    """All that decides the machine code. No path or time does, so a cache can be copied."""
    package = Path(__file__).parents[2]
    sources = [*package.glob("kernels/cpu/**/*.py"), *package.glob("ops/**/*.py")]
    files = sorted(hashlib.sha256(path.read_bytes()).digest() for path in sources)
    settings = sorted(
        (key, value)
        for key, value in os.environ.items()
        if key.startswith("NUMBA_") and key not in ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")
    )
    config: Any = numba.config
    cpu = config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    features = config.CPU_FEATURES
    features = llvmlite.binding.get_host_cpu_features().flatten() if features is None else features
    versions = numba.__version__, llvmlite.__version__, np.__version__, sys.version_info[:2]
    facts = files, settings, llvmlite.binding.get_process_triple(), cpu, features, versions
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:20]
