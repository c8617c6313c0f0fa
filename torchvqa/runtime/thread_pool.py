"""Thread pools: one for the rows of a fused kernel, and one in which each core takes whole frames.

Both use as many threads as `torch.get_num_threads` says. Kernels and torch's operations release
the GIL while they compute.

Splitting every small operation among the cores instead wastes about a sixth of the time, and
torch's threads then spin and starve the decoder.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from functools import cache, lru_cache
from threading import Barrier
from typing import TypeVar

import torch
from torch import Tensor

_T = TypeVar("_T")

MOST_WORKERS = 8  # Beyond this, workers that call torch queue for the GIL.
_LEAST_PIXELS = 50_000  # Less work than this is done sooner than a thread wakes.
_PIECE_PIXELS = 1_000_000


def spread(work: Callable[[int, int], object], units: int, pixels: int) -> None:
    """Call ``work(start, stop)`` on ranges that cover the units, which hold that many pixels."""
    most = torch.get_num_threads()
    threads = min(most, units, pixels // _LEAST_PIXELS)
    if threads < 2:
        work(0, units)
        return
    # With several pieces each, a thread that the system holds up does not hold up the rest.
    count = min(units, threads * max(1, min(8, pixels // (threads * _PIECE_PIXELS))))
    pieces = iter([(units * i // count, units * (i + 1) // count) for i in range(count)])

    def take_pieces() -> None:
        for piece in pieces:
            work(*piece)

    helpers = []
    with suppress(RuntimeError):  # No thread can start while Python exits.
        helpers += [_kernel_pool(most).submit(take_pieces) for _ in range(threads - 1)]
    take_pieces()
    for helper in helpers:
        if not helper.cancel():
            helper.result()


def map_groups(function: Callable[..., _T], groups: Sequence[Sequence[Tensor]]) -> list[_T]:
    """Call a function on each group of CPU tensors: side by side if no gradient is needed.

    If instead the cores shared each small operation, they would mostly wait for each other.
    """
    threads = torch.get_num_threads()
    pool = _pool_for(groups[0]) if threads <= len(groups) else None
    if pool is None:
        return [function(*group) for group in groups]
    # A last round that would leave workers idle is better run with every core on each operation.
    shared = len(groups) // threads * threads
    context, call = copy_context(), torch.no_grad()(function)
    results = list(pool.map(lambda group: context.copy().run(call, *group), groups[:shared]))
    return results + [function(*group) for group in groups[shared:]]


def on_one_core(function: Callable[..., _T], *tensors: Tensor) -> _T:
    """Call a function of many small operations on CPU tensors, leaving the other cores free.

    After each operation that they share, torch's threads spin for a while, and starve a decoder.
    """
    pool = None if torch.compiler.is_compiling() or not tensors[0].is_cpu else _pool_for(tensors)
    if pool is None:
        return function(*tensors)
    return pool.submit(copy_context().run, torch.no_grad()(function), *tensors).result()


def evenly_shared(count: int, *, most: int) -> int:
    """A size of group, up to ``most``, that gives `map_groups` the same work for each thread."""
    threads = torch.get_num_threads()
    threads = threads if threads <= min(count, MOST_WORKERS) else 1
    return -(-count // (threads * -(-count // (threads * most))))


def is_wrapped(tensor: Tensor) -> bool:
    """Whether ``vmap`` or another of ``torch.func`` holds it. No other thread may then use it."""
    return torch.func.debug_unwrap(tensor, recurse=False) is not tensor


def _pool_for(tensors: Sequence[Tensor]) -> ThreadPoolExecutor | None:
    threads = torch.get_num_threads()
    plain = all(type(tensor) is Tensor and not is_wrapped(tensor) for tensor in tensors)
    recorded = torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors)
    return _pool(threads) if plain and not recorded and 1 < threads <= MOST_WORKERS else None


@lru_cache(maxsize=1)
def _kernel_pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads - 1, thread_name_prefix="torchvqa-kernel")


@cache
def _pool(threads: int) -> ThreadPoolExecutor | None:
    """Workers for whom torch uses one thread. Only its OpenMP builds keep that count by thread."""
    if "backend: OpenMP" not in torch.__config__.parallel_info():
        return None
    pool, started = ThreadPoolExecutor(threads, thread_name_prefix="torchvqa"), Barrier(threads)

    def start(_: int) -> None:
        torch.get_num_threads()  # A thread's first use of torch would undo the next line.
        torch.set_num_threads(1)
        started.wait()

    list(pool.map(start, range(threads)))
    torch.set_num_threads(threads)  # The workers also changed the count that new threads inherit.
    return pool


if hasattr(os, "register_at_fork"):
    for _pools in (_pool, _kernel_pool):  # A child has none of the threads.
        os.register_at_fork(after_in_child=_pools.cache_clear)
