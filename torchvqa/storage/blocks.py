"""A remote file's bytes, fetched by ranges a little ahead of its readers, and kept for a while."""

import os
from collections import OrderedDict
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from threading import Lock
from typing import Any

from torchvqa.errors import FetchError
from torchvqa.storage.addresses import is_web, shown
from torchvqa.storage.locations import HELD_BYTES, Held, Stamp
from torchvqa.storage.patience import patience, stalled
from torchvqa.storage.stores import request, stamp_in
from torchvqa.storage.web import get_range

BLOCK = 1 << 20
_MOST_AHEAD = 12  # Blocks.
_REQUESTS = 16  # At once, in one process.


@cache
def _requests(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_REQUESTS, thread_name_prefix="torchvqa-fetch")


class Blocks:
    """All readers of one file share these, so that opening it again fetches nothing again."""

    def __init__(
        self, address: str, stamp: Stamp | None = None, known: dict[int, bytes] | None = None
    ) -> None:
        self._address, self._stamp, self._lock = address, stamp, Lock()
        self._blocks = OrderedDict[int, Future[bytes]]()
        self._whole: Held | None = None
        self.fault: FetchError | None = None
        self._looking = Lock()
        for index, data in (known or {}).items():
            self._keep(index, data)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker process gets what has arrived."""
        with self._lock:
            known = {
                i: b.result() for i, b in self._blocks.items() if b.done() and not b.exception()
            }
        return Blocks, (self._address, self._stamp, known)

    def stamp(self, *, with_bytes: bool = True) -> Stamp:
        """A folder has no size. A web server sends the first bytes too. A failure is kept."""
        with self._looking:
            if self.fault:
                raise type(self.fault)(*self.fault.args)
            if self._stamp is None:
                try:
                    self._stamp = request(self._address, partial(self._look, with_bytes))
                except FetchError as error:
                    self.fault = type(error)(*error.args)
                    raise
            return self._stamp

    def read(self, start: int, most: int) -> bytes:
        """To the end of a block at most. The longer a run of blocks, the more are asked for."""
        index, within = divmod(start, BLOCK)
        wanted = self._ask(index)
        run = next(n for n in range(_MOST_AHEAD + 1) if not self._is_in_run(index, n))
        for later in range(index + 1, min(index + 1 + run, self._count)):
            self._ask(later)
        return self._awaited(index, wanted)[within : within + most]

    def fetch_ends(self) -> None:
        """A video's header is at one end or the other."""
        ends = {i: self._ask(i) for i in (0, 1, self._count - 1) if 0 <= i < self._count}
        for index, block in ends.items():
            self._awaited(index, block)

    @property
    def _count(self) -> int:
        return -(-(self.stamp().size or 0) // BLOCK)

    def _is_in_run(self, index: int, back: int) -> bool:
        return back < _MOST_AHEAD and index - back in self._blocks

    def _look(self, with_bytes: bool, system: Any, path: str) -> Stamp:
        if is_web(self._address):
            stamp, data = get_range(system, path, 0, BLOCK if with_bytes else 1)
            if isinstance(data, Held):
                self._whole = data
            elif len(data) == min(BLOCK, stamp.size or 0):
                self._keep(0, data)
            return stamp
        system.invalidate_cache()
        return Stamp() if (info := system.info(path))["type"] == "directory" else stamp_in(info)

    def _keep(self, index: int, data: bytes) -> None:
        self._blocks[index] = Future()
        self._blocks[index].set_result(data)

    def _ask(self, index: int) -> Future[bytes]:
        with self._lock:
            if index not in self._blocks:
                self._blocks[index] = _requests(os.getpid()).submit(
                    request, self._address, partial(self._get, index * BLOCK)
                )
            self._blocks.move_to_end(index)
            while len(self._blocks) > HELD_BYTES // BLOCK:
                self._blocks.popitem(last=False)
            return self._blocks[index]

    def _awaited(self, index: int, block: Future[bytes]) -> bytes:
        try:
            return block.result(patience())
        except (FetchError, TimeoutError) as error:
            with self._lock:
                self._blocks.pop(index, None)
            if isinstance(error, FetchError):
                raise
        raise stalled(shown(self._address), patience(), FetchError)

    def _get(self, start: int, system: Any, path: str) -> bytes:
        stop = min(start + BLOCK, self.stamp().size or 0)
        data: bytes | Held
        if self._whole is not None:
            data = self._whole
        elif is_web(self._address):
            now, data = get_range(system, path, start, stop)
            if now.size != self.stamp().size:
                raise ValueError("it changed while it was being read")
        else:
            data = system.cat_file(path, start=start, end=stop)
        if isinstance(data, Held):
            self._whole = data
            with data.open() as file:
                file.seek(start)
                data = file.read(stop - start)
        if len(data) != stop - start:
            raise OSError(f"{len(data)} bytes came, of the {stop - start} that were asked for")
        return data
