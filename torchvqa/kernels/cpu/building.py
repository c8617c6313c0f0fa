"""Compiling a kernel on its first use, and keeping the result on disk."""

import hashlib
import logging
import os
import shutil
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from filelock import FileLock
from numba.extending import register_jitable

from torchvqa.files import cache_folder
from torchvqa.runtime.locks import ForkSafeLock
from torchvqa.runtime.thread_pool import spread

_Function = Callable[..., Any]

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_njit: _Function = numba.njit
_jitable: _Function = register_jitable
_log = logging.getLogger("torchvqa")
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
    """Each build has a folder and a lock, since Numba's own index is not safe between processes."""
    name = f"{function.__module__.rpartition('.')[2]}.{function.__name__.strip('_')}"
    digest = hashlib.sha256(f"{_environment()} {kinds}".encode()).hexdigest()[:20]
    with suppress(OSError, RuntimeError):  # A read-only or full disk, or no home folder.
        folder = _root() / f"{name}-{digest}"
        folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{folder}.lock"):
            seal = folder / "sha256"
            if seal.exists() and seal.read_bytes() == _checksum(folder):
                return _compile(function, kinds, folder)
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            _log.info("compiling the kernel %s, which takes a few seconds, once", name)
            built = _compile(function, kinds, folder)
            seal.write_bytes(_checksum(folder))
            return built
    _log.info("compiling the kernel %s; the cache cannot be written, so every run does", name)
    return _compile(function, kinds, None)


def _compile(function: _Function, kinds: tuple[Any, ...], folder: Path | None) -> _Function:
    config: Any = numba.config
    # Numba looks at this setting only while it makes the function.
    before, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        built = _njit(function, nogil=True, cache=folder is not None, **_OPTIONS)
    finally:
        config.CACHE_DIR = before
    return built.compile(kinds)


def _root() -> Path:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return Path(chosen, "torchvqa") if chosen else cache_folder("kernels")


def _checksum(folder: Path) -> bytes:
    """Loading damaged machine code would crash the process."""
    contents = b"".join(path.read_bytes() for path in sorted(folder.glob("*/*.nb[ic]")))
    return hashlib.sha256(contents).hexdigest().encode()


@cache
def _environment() -> str:
    """All that decides the machine code, and all that would make Numba store it again."""
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    sources += sorted(Path(__file__).parents[2].glob("ops/**/*.py"))  # They hold constants.
    files = [(str(path), path.stat().st_mtime, path.read_bytes()) for path in sources]
    settings = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_"))
    cpu = llvmlite.binding.get_host_cpu_name(), llvmlite.binding.get_host_cpu_features().flatten()
    facts = files, settings, cpu, numba.__version__, sys.version
    return hashlib.sha256(repr(facts).encode()).hexdigest()
