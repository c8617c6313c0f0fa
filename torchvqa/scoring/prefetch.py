"""Running an iterator one step ahead, in a thread."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

_T = TypeVar("_T")


@contextmanager
def prefetched(items: Iterator[_T]) -> Iterator[Iterator[_T]]:
    """Make each item while the one before is in use. The thread has stopped when the block ends.

    Decoding and torch both release the GIL, so they overlap. No item may be ``None``.
    """
    with ThreadPoolExecutor(1, thread_name_prefix="torchvqa-decode") as pool:

        def ahead() -> Iterator[_T]:
            pending = pool.submit(next, items, None)
            while (item := pending.result()) is not None:
                pending = pool.submit(next, items, None)
                yield item

        yield ahead()
