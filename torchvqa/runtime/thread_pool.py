"""A thread pool in which each core works on whole frames.

The alternative is to split every operation among the cores. Tiles are small, so the cores would
then spend much of their time waiting for each other. Torch releases the GIL while it computes.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from threading import Barrier

import torch
from torch import Tensor

MOST_WORKERS = 8  # Beyond this they queue for the GIL.


def map_groups(function: Callable[..., Tensor], groups: Sequence[Sequence[Tensor]]) -> list[Tensor]:
    """Call a function on each group of CPU tensors: side by side if no gradient is needed."""
    threads = torch.get_num_threads()
    plain = all(type(tensor) is Tensor for tensor in groups[0])
    recorded = torch.is_grad_enabled() and any(tensor.requires_grad for tensor in groups[0])
    pool = (
        _pool(threads)
        if plain and not recorded and 1 < threads <= min(len(groups), MOST_WORKERS)
        else None
    )
    if pool is None:
        return [function(*group) for group in groups]
    # A last round that would leave workers idle is better run with every core on each operation.
    shared = len(groups) // threads * threads
    context, call = copy_context(), torch.no_grad()(function)
    results = list(pool.map(lambda group: context.copy().run(call, *group), groups[:shared]))
    return results + [function(*group) for group in groups[shared:]]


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
    os.register_at_fork(after_in_child=_pool.cache_clear)  # A child has none of the threads.
