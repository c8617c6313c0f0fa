"""Taking the items of an iterator in batches, or one step ahead in a background thread."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import islice
from typing import TypeVar

_T = TypeVar("_T")


def batched(items: Iterable[_T], size: int) -> Iterator[list[_T]]:
    iterator = iter(items)
    while group := list(islice(iterator, size)):
        yield group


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
