"""Fetching the next files while the present one is being scored."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

from torchvqa.errors import FetchError
from torchvqa.runtime.iterators import batched
from torchvqa.storage.locations import Location

_T = TypeVar("_T")

FILES_AHEAD = 8
_LOOKS = 32  # At once.


def is_remote(name: object) -> bool:
    return isinstance(name, Location) and name.is_remote


def fetched_ahead(
    items: Iterable[_T], names: Callable[[_T], Iterable[object]], depth: int = FILES_AHEAD
) -> Iterator[_T]:
    """The same items, once the remote ones among their ``names`` have their first bytes.

    Only a remote item makes it draw ahead. A failure is left for the reader to meet.
    """
    pool = ThreadPoolExecutor(max(1, depth), thread_name_prefix="torchvqa-fetch")
    waiting: deque[tuple[_T, Future[None] | None]] = deque()

    def finished() -> _T:
        item, fetching = waiting.popleft()
        if fetching:
            fetching.result()
        return item

    try:
        for item in items:
            remote = [each for each in names(item) if isinstance(each, Location) and each.is_remote]
            waiting.append((item, pool.submit(_fetch, remote) if remote else None))
            while waiting and (len(waiting) > depth or waiting[0][1] is None):
                yield finished()
        while waiting:
            yield finished()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def look_up(names: Iterable[object]) -> None:
    """Ask for the stamps of the remote ones, many at a time. Each then knows its own."""

    def look(name: Location) -> None:
        with suppress(FetchError):
            name.stamp()

    remote = (each for each in names if isinstance(each, Location) and each.is_remote)
    with ThreadPoolExecutor(_LOOKS, thread_name_prefix="torchvqa-fetch") as pool:
        for group in batched(remote, 32 * _LOOKS):
            deque(pool.map(look, group), 0)


def _fetch(names: list[Location]) -> None:
    for name in names:
        with suppress(FetchError):
            name.fetch()
