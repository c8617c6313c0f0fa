"""Compiling a kernel on its first use, keeping the machine code on disk, and calling it."""

import ctypes
import hashlib
import logging
import os
import re
import shutil
import struct
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import llvmlite
import numpy as np
from llvmlite import binding

from torchvqa.errors import CompilerError
from torchvqa.files import cache_folder, staged
from torchvqa.kernels.cpu.vectors import LANES
from torchvqa.runtime.locks import ForkSafeLock
from torchvqa.runtime.thread_pool import spread

_Function = Callable[..., Any]

_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_char_p, ctypes.c_int64, ctypes.c_int64)
_SCALARS = {bool: "?", np.bool_: "?", float: "d", np.float64: "d", np.float32: "f"}
_log = logging.getLogger("torchvqa")
_KEPT_SECONDS = 30 * 24 * 3600
_ENGINES: list[object] = []  # They own the machine code.
_helpers: list[tuple[_Function, bool]] = []  # Those that Numba has not been told of yet.
_lock = ForkSafeLock()


def inlined(function: _Function) -> _Function:
    """Mark a function that kernels call in their inner loops."""
    _helpers.append((function, True))
    return function


def routine(function: _Function) -> _Function:
    """Mark a function that kernels call about once a row."""
    _helpers.append((function, False))
    return function


class Kernel:
    """Decorates ``function(*arguments, start, stop)``, which does those units of the work.

    A unit's result must not depend on which others are in the same call.
    """

    def __init__(self, function: _Function) -> None:
        self._function = function
        self._built: dict[object, _Function] = {}

    def run(self, *arguments: Any, units: int, pixels: int) -> None:
        """Do all the units, which together cost about as much as filtering that many pixels."""
        words: list[int] = []
        if (kinds := _packed(arguments, words)) not in self._built:
            with _lock:
                self._built[kinds] = self._built.get(kinds) or _build(self._function, kinds)
        entry, packed = self._built[kinds], struct.pack(f"{len(words)}q", *words)

        def work(start: int, stop: int) -> None:
            if entry(packed, start, stop):
                if os.environ.get("NUMBA_BOUNDSCHECK"):
                    raise IndexError(f"{self._function.__name__} went out of bounds")
                raise MemoryError(f"{self._function.__name__} could not allocate its buffers")

        spread(work, units, pixels)


class Strided(tuple[Any, ...]):
    """An array of any strides, and then numbers. One build serves all its layouts."""


def _packed(value: Any, words: list[int], is_strided: bool = False) -> Any:
    """Add a value to the words that a kernel is called with, and describe its type."""
    if isinstance(value, tuple):
        is_strided = isinstance(value, Strided)
        return tuple([_packed(each, words, is_strided) for each in value])
    if isinstance(value, np.ndarray):
        numbers = value.ctypes.data, *value.shape, *value.strides
        words += numbers
        layout = "C" if value.flags.c_contiguous and not is_strided else "A"
        return f"{layout} {value.ndim} {value.dtype.str}"
    if value is None:
        return None
    kind = _SCALARS.get(type(value), "q")
    words.append(struct.unpack("q", struct.pack("d", value))[0] if kind in "fd" else int(value))
    return kind


def _build(function: _Function, kinds: tuple[Any, ...]) -> _Function:
    """A build is one file, which is read with no lock. Numba's own cache must be writable."""
    name = f"{function.__module__.rpartition('.')[2]}.{function.__name__.strip('_')}"
    digest = hashlib.sha256(f"{function.__module__} {kinds}".encode()).hexdigest()[:12]
    objects: list[bytes] = []
    with suppress(OSError, RuntimeError):  # A read-only or full disk, or no home folder.
        file = cache_root() / _environment() / f"{name}-{digest}.kernel"
        if objects := _stored(file):
            return _linked(objects)
        file.parent.mkdir(parents=True, exist_ok=True)
        with import_module("filelock").FileLock(f"{file}.lock"):
            if objects := _stored(file):
                return _linked(objects)
            _log.info("compiling the kernel %s, which takes a few seconds, once", name)
            objects, foreign = _compile(function, kinds)
            if foreign:
                _log.info("it needs Numba's %s, so every run compiles it", foreign[0])
                return _linked(objects)
            content = len(objects[0]).to_bytes(8) + b"".join(objects)
            with staged(file) as temporary:
                temporary.write_bytes(hashlib.sha256(content).digest() + content)
        _prune(file.parent)
    if not objects:
        _log.info("compiling the kernel %s; the cache cannot be written, so every run does", name)
    return _linked(objects or _compile(function, kinds)[0])


def compiler() -> Any:
    """Load Numba, and tell it of every helper so far."""
    try:
        objects = import_module("torchvqa.kernels.cpu.compiler.objects")
    except Exception as error:  # A broken install fails in many ways.
        raise CompilerError(str(error)) from error
    objects.declare(_helpers)
    return objects


def _compile(function: _Function, kinds: tuple[Any, ...]) -> tuple[list[bytes], list[str]]:
    return compiler().compiled(function, kinds, _machine())


def _stored(file: Path) -> list[bytes]:
    """Damaged machine code would crash the process, so it begins with its checksum."""
    stored = file.read_bytes() if file.is_file() else b""
    if stored[:32] != hashlib.sha256(stored[32:]).digest():
        return []
    with suppress(OSError):
        file.parent.touch()
    end = 40 + int.from_bytes(stored[32:40])
    return [stored[40:end], stored[end:]]


def _machine() -> Any:
    """With the models that Numba chooses, under which code may be loaded at any address."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    reloc = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(reloc=reloc, codemodel="jitdefault", jit=True)


def _linked(objects: list[bytes]) -> _Function:
    """The call releases the GIL."""
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _machine())
    for code in objects:
        engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _ENGINES.append(engine)
    return _ENTRY(engine.get_function_address("entry"))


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
    cpu = os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name()
    features = "NUMBA_CPU_FEATURES" in os.environ or binding.get_host_cpu_features().flatten()
    facts = (
        files,
        settings,
        binding.get_process_triple(),
        cpu,
        features,
        llvmlite.__version__,
        LANES,
    )
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:20]
